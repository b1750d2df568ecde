from monitor.engine.forecasting.randomness import RandomStreams


def test_a_generator_depends_on_its_position_and_not_on_those_made_after_it():
    streams = RandomStreams(1, "book")
    singly = [streams.at(position).random() for position in range(3)]
    assert [random.random() for random in list(map(streams.at, range(3)))] == singly
    assert len({*singly, streams.under("model").at(0).random()}) == 4
