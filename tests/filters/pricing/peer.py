"""Seeded options, and what QuantLib makes of them."""

import numpy as np
import QuantLib as ql

from filters.pricing.options import Contracts

TODAY = ql.Date(2, 1, 2018)


def grid(count, american, seed=1):
    """Contracts, spot, volatility and years: a day to two years, with strikes up to three deviations from 100."""
    random = np.random.default_rng(seed)
    years = np.rint(np.exp(random.uniform(0, np.log(730), count))) / 365
    volatility = np.exp(random.uniform(np.log(0.08), np.log(1.0), count))
    strike = 100 * np.exp(random.uniform(-3, 3, count) * np.minimum(volatility * np.sqrt(years), 0.3))
    rate = np.where(random.random(count) < 0.1, 0.0, random.uniform(-0.01, 0.08, count))
    dividend = np.choose(random.integers(3, size=count), [0.0, np.maximum(rate, 0), random.uniform(0, 0.08, count)])
    contracts = Contracts(random.random(count) < 0.5, np.full(count, american), strike, rate, rate - dividend)
    return contracts, np.full(count, 100.0), volatility, years


def option(call, american, strike, rate, carry, spot, volatility, years):
    """QuantLib's option, with the quotes of its spot and its volatility."""
    ql.Settings.instance().evaluationDate = TODAY
    count, expiry = ql.Actual365Fixed(), TODAY + round(years * 365)
    quotes = ql.SimpleQuote(float(spot)), ql.SimpleQuote(float(volatility))
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, float(x), count)) for x in (rate - carry, rate))
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), ql.QuoteHandle(quotes[1]), count)
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(quotes[0]), *curves, ql.BlackVolTermStructureHandle(surface))
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if call else ql.Option.Put, float(strike))
    made = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, expiry) if american else ql.EuropeanExercise(expiry))
    made.setPricingEngine(
        ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.accurateScheme())
        if american
        else ql.AnalyticEuropeanEngine(process)
    )
    return made, *quotes


def options(contracts, spot, volatility, years):
    return [option(*terms)[0] for terms in zip(*contracts, spot, volatility, years, strict=True)]


def prices(*terms):
    return np.array([made.NPV() for made in options(*terms)])
