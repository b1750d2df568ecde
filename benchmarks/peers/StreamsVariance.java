import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.time.Instant;
import java.util.Map;
import java.util.Properties;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.kafka.common.serialization.Serde;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.KeyValue;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.Materialized;
import org.apache.kafka.streams.kstream.Produced;
import org.apache.kafka.streams.kstream.Suppressed;
import org.apache.kafka.streams.kstream.TimeWindows;

/**
 * Kafka Streams with exactly-once, summing squared tick returns by symbol in tumbling windows.
 * Its arguments are SERVERS TOPIC COUNT WINDOW_MS STATE_DIR.
 *
 * It prints the seconds from the first tick to the last, and each closed window's sum. It gets a thread for each core,
 * and keeps the last price inside the window's own state, so that a tick costs one state update. The store (RocksDB
 * behind a cache) and the commit interval are the defaults.
 */
public class StreamsVariance {
    public record Message(String timestamp, String symbol, double price, double size) {}

    record Tick(long time, double price) {}

    record Variance(double last, double sum) {
        Variance add(double price) {
            double move = Double.isNaN(last) ? 0 : Math.log(price / last);
            return new Variance(price, sum + move * move);
        }
    }

    static final ObjectReader JSON = new ObjectMapper().readerFor(Message.class);

    static Tick tick(String topic, byte[] value) {
        try {
            Message message = JSON.readValue(value);
            return new Tick(Instant.parse(message.timestamp()).toEpochMilli(), message.price());
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    static byte[] encode(String topic, Variance state) {
        return state == null ? null : ByteBuffer.allocate(16).putDouble(state.last()).putDouble(state.sum()).array();
    }

    static Variance decode(String topic, byte[] bytes) {
        return bytes == null ? null : new Variance(ByteBuffer.wrap(bytes).getDouble(), ByteBuffer.wrap(bytes).getDouble(8));
    }

    public static void main(String[] arguments) throws InterruptedException {
        String topic = arguments[1];
        long count = Long.parseLong(arguments[2]);
        AtomicLong seen = new AtomicLong(), first = new AtomicLong(), last = new AtomicLong();
        CountDownLatch done = new CountDownLatch(1);
        Queue<Double> sums = new ConcurrentLinkedQueue<>();

        Serde<Tick> ticks = Serdes.serdeFrom((name, tick) -> null, StreamsVariance::tick);
        Serde<Variance> states = Serdes.serdeFrom(StreamsVariance::encode, StreamsVariance::decode);
        StreamsBuilder builder = new StreamsBuilder();
        builder.stream(topic, Consumed.with(Serdes.String(), ticks)
                        .withTimestampExtractor((record, previous) -> ((Tick) record.value()).time()))
                .peek((symbol, tick) -> {
                    long number = seen.incrementAndGet();
                    if (number == 1) {
                        first.set(System.nanoTime());
                    } else if (number == count) {
                        last.set(System.nanoTime());
                        done.countDown();
                    }
                })
                .groupByKey()
                .windowedBy(TimeWindows.ofSizeWithNoGrace(Duration.ofMillis(Long.parseLong(arguments[3]))))
                .aggregate(
                        () -> new Variance(Double.NaN, 0),
                        (symbol, tick, state) -> state.add(tick.price()),
                        Materialized.with(Serdes.String(), states))
                .suppress(Suppressed.untilWindowCloses(Suppressed.BufferConfig.unbounded()))
                .toStream()
                .map((window, state) -> KeyValue.pair(window.key(), state.sum()))
                .peek((symbol, sum) -> sums.add(sum))
                .to(topic + ".variance", Produced.with(Serdes.String(), Serdes.Double()));

        Properties settings = new Properties();
        settings.putAll(Map.of(
                "application.id", topic + ".streams",
                "bootstrap.servers", arguments[0],
                "processing.guarantee", "exactly_once_v2",
                "num.stream.threads", Runtime.getRuntime().availableProcessors(),
                "state.dir", arguments[4]));
        try (KafkaStreams streams = new KafkaStreams(builder.build(), settings)) {
            streams.start();
            done.await();
        }
        System.out.println("{\"seconds\": " + (last.get() - first.get()) / 1e9 + ", \"sums\": " + sums + "}");
    }
}
