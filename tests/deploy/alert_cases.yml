# For `promtool test rules`. Each alert has a case in which it fires and one in which it must not.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m

tests:
  - name: a limit breach is one alert, whichever worker has the book
    interval: 1m
    input_series:
      - &up {series: 'up{job="tailwatch"}', values: 1x60}
      - {series: 'tailwatch_limit_breached{book="us", portfolio="desk", instance="a"}', values: 0 1 stale}
      - {series: 'tailwatch_limit_breached{book="us", portfolio="desk", instance="b"}', values: _ _ 1 0}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 0m}
      - {expr: ALERTS, eval_time: 3m}
    alert_rule_test:
      - alertname: TailwatchLimitBreached
        eval_time: 2m
        exp_alerts:
          - exp_labels: {book: us, portfolio: desk, severity: critical}
            exp_annotations:
              summary: The VaR of us/desk is over its limit.
              description: See on the live page which positions carry the risk. Reduce them, or have the limit raised.

  - name: each kind of limit warns and then is breached, and the VaR limit's breach is not told twice
    interval: 1m
    input_series:
      - *up
      - {series: 'tailwatch_limits_state{book="us", portfolio="desk", limit="gross"}', values: 0 1 2}
      - {series: 'tailwatch_limits_state{book="us", portfolio="desk", limit="var"}', values: 0 1 2}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 0m}
      - expr: &limits count by (alertname, limit) (ALERTS{alertstate="firing"})
        eval_time: 1m
        exp_samples:
          - {labels: '{alertname="TailwatchLimitWarning", limit="gross"}', value: 1}
          - {labels: '{alertname="TailwatchLimitWarning", limit="var"}', value: 1}
      - expr: *limits
        eval_time: 2m
        exp_samples: [{labels: '{alertname="TailwatchOtherLimitBreached", limit="gross"}', value: 1}]

  - name: a live figure that no worker has alerts, unless live figures are off
    interval: 1m
    input_series:
      - *up
      - {series: 'tailwatch_live_enabled{book="us", instance="a"}', values: 1x10}
      - {series: 'tailwatch_live_enabled{book="us", instance="b"}', values: 1x10}
      - {series: 'tailwatch_live_enabled{book="eu", instance="a"}', values: 0x10}
      - {series: 'tailwatch_live_valid{book="us", portfolio="desk", instance="a"}', values: 1x4 0x5}
      - {series: 'tailwatch_live_valid{book="us", portfolio="desk", instance="b"}', values: 0x10}
      - {series: 'tailwatch_live_valid{book="eu", portfolio="desk", instance="a"}', values: 0x10}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 4m}
      - expr: count by (alertname, book) (ALERTS{alertstate="firing"})
        eval_time: 7m
        exp_samples: [{labels: '{alertname="TailwatchLiveFigureUnavailable", book="us"}', value: 1}]

  - name: a loss beyond VaR alerts for a quarter of an hour, and a restart does not
    interval: 1m
    input_series:
      - *up
      - {series: 'tailwatch_var_breaches_total{book="us", portfolio="desk"}', values: 3x4 0x4 1x30}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 8m}
      - expr: &firing count by (alertname, book, portfolio) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples: [{labels: '{alertname="TailwatchLossBeyondVar", book="us", portfolio="desk"}', value: 1}]
      - {expr: ALERTS, eval_time: 26m}

  - name: red alerts and yellow does not
    interval: 1m
    input_series:
      - *up
      - {series: 'tailwatch_backtest_zone{book="us", portfolio="desk", confidence="0.99"}', values: 1 2}
      - {series: 'tailwatch_backtest_zone{book="us", portfolio="desk", confidence="0.95"}', values: 0 0}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 0m}
      - expr: *firing
        eval_time: 1m
        exp_samples: [{labels: '{alertname="TailwatchBacktestRed", book="us", portfolio="desk"}', value: 1}]

  - name: VaR becomes unavailable during a limit breach; a standby worker is no fault
    interval: 1m
    input_series:
      - *up
      - {series: 'tailwatch_limit_breached{book="us", portfolio="desk", instance="a"}', values: 1x4 stale}
      - {series: 'tailwatch_risk_valid{book="us", portfolio="desk", instance="a"}', values: 1x4 0x5}
      - {series: 'tailwatch_risk_valid{book="us", portfolio="desk", instance="b"}', values: 0x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples: [{labels: '{alertname="TailwatchLimitBreached", book="us", portfolio="desk"}', value: 1}]
      - expr: *firing
        eval_time: 7m
        exp_samples: [{labels: '{alertname="TailwatchVarUnavailable", book="us", portfolio="desk"}', value: 1}]

  - name: silence alerts while the market is open, but not overnight or at the opening bell
    interval: 1m
    input_series:
      - *up
      - {series: 'tailwatch_market_open{book="us"}', values: 0x19 1x20}
      - {series: 'tailwatch_last_tick_timestamp_seconds{book="us"}', values: 0x20 1260+60x4 1500x14}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 19m}
      - {expr: *firing, eval_time: 20m}
      - {expr: ALERTS, eval_time: 25m}
      - expr: *firing
        eval_time: 31m
        exp_samples: [{labels: '{alertname="TailwatchFeedStale", book="us"}', value: 1}]

  - name: a growing lag alerts, and a large one that shrinks does not
    interval: 1m
    input_series:
      - *up
      - {series: 'tailwatch_lag_records{book="behind"}', values: 0+2000x20}
      - {series: 'tailwatch_lag_records{book="catching-up"}', values: 900000-2000x20}
      - {series: 'tailwatch_lag_records{book="slight"}', values: 0+10x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 9m}
      - expr: *firing
        eval_time: 15m
        exp_samples: [{labels: '{alertname="TailwatchLagGrowing", book="behind"}', value: 1}]

  - name: a daemon that does not answer alerts, and so does one that is no longer a target
    interval: 1m
    input_series:
      - {series: 'up{job="tailwatch", instance="a"}', values: 1 0 0 1 stale}
    promql_expr_test:
      - {expr: *firing, eval_time: 1m}
      - {expr: *firing, eval_time: 2m, exp_samples: &down [{labels: '{alertname="TailwatchDown"}', value: 1}]}
      - {expr: *firing, eval_time: 3m}
      - {expr: *firing, eval_time: 5m, exp_samples: *down}

  - name: a book that no worker runs alerts, and one that moves does not
    interval: 1m
    input_series:
      - *up
      - {series: 'tailwatch_book_running{book="us", instance="a"}', values: 1 0x6}
      - {series: 'tailwatch_book_running{book="us", instance="b"}', values: 0 0 1 1 0x3}
    promql_expr_test:
      - {expr: *firing, eval_time: 3m}
      - expr: *firing
        eval_time: 5m
        exp_samples: [{labels: '{alertname="TailwatchBookNotRunning", book="us"}', value: 1}]

  - name: an old figure alerts, unless another worker has a newer one
    interval: 1m
    input_series:
      - *up
      - {series: 'tailwatch_risk_old{book="us", instance="a"}', values: 1x5}
      - {series: 'tailwatch_risk_old{book="us", instance="b"}', values: 0 0 stale}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 1m}
      - expr: *firing
        eval_time: 3m
        exp_samples: [{labels: '{alertname="TailwatchFigureOld", book="us"}', value: 1}]

  - name: a gap or a close that lacks input alerts for a quarter of an hour, from a first scrape and past a restart
    interval: 1m
    input_series:
      - *up
      - {series: 'tailwatch_last_gap_timestamp_seconds{book="us"}', values: _x20 1190 0x30}
      - {series: 'tailwatch_last_input_fault_timestamp_seconds{book="us"}', values: _x20 1190 0x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="TailwatchInputGap", book="us"}', value: 1}
          - {labels: '{alertname="TailwatchCloseLacksInput", book="us"}', value: 1}
      - {expr: ALERTS, eval_time: 36m}

  - name: a high share of rejected records alerts, and a few late ticks do not
    interval: 1m
    input_series:
      - *up
      - {series: 'tailwatch_unusable_input_ratio{book="us", cause="late"}', values: 0.01x5}
      - {series: 'tailwatch_unusable_input_ratio{book="us", cause="rejected"}', values: 0 0 1x3}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 1m}
      - expr: *firing
        eval_time: 3m
        exp_samples: [{labels: '{alertname="TailwatchInputUnusable", book="us"}', value: 1}]
