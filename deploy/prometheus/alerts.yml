# Written by `python -m deploy.generate`.
groups:
- name: tailwatch
  rules:
  - alert: TailwatchLimitBreached
    expr: max by (book, portfolio) (tailwatch_limit_breached) == 1
    for: 0s
    labels:
      severity: critical
    annotations:
      summary: The VaR of {{ .Labels.book }}/{{ .Labels.portfolio }} is over its limit.
      description: See on the live page which positions carry the risk. Reduce them, or have the limit raised.
  - alert: TailwatchOtherLimitBreached
    expr: max by (book, portfolio, limit) (tailwatch_limits_state{limit!="var"}) == 2
    for: 0s
    labels:
      severity: critical
    annotations:
      summary: '{{ .Labels.book }}/{{ .Labels.portfolio }} is over its {{ .Labels.limit }} limit.'
      description: See on the live page what it holds. Try a trade in its what-if form, or have the limit raised.
  - alert: TailwatchLimitWarning
    expr: max by (book, portfolio, limit) (tailwatch_limits_state) == 1
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: '{{ .Labels.book }}/{{ .Labels.portfolio }} is near its {{ .Labels.limit }} limit.'
      description: Check further trades on the live page, or with `tailwatch what-if`, before they are made.
  - alert: TailwatchLiveFigureUnavailable
    expr: max by (book, portfolio) (tailwatch_live_valid) == 0 and on (book) tailwatch_live_enabled == 1
    for: 2m
    labels:
      severity: critical
    annotations:
      summary: '{{ .Labels.book }}/{{ .Labels.portfolio }} has no live figure that can be relied on.'
      description: Its limits may not follow its trades. Read the reasons on the live page, such as a rejected fill or
        a stale price; if there is no figure, read the log.
  - alert: TailwatchLossBeyondVar
    expr: sum by (book, portfolio) (increase(tailwatch_var_breaches_total[15m])) > 0
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: '{{ .Labels.book }}/{{ .Labels.portfolio }} lost more than its VaR.'
      description: Check that the move is real and not a bad price or an undeclared split. At 99%, one close in 100 does
        this.
  - alert: TailwatchBacktestRed
    expr: max by (book, portfolio) (tailwatch_backtest_zone) == 2
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: The VaR of {{ .Labels.book }}/{{ .Labels.portfolio }} is breached far too often.
      description: Take the VaR as too low. Replay the period, and run `tailwatch compare` to see which models hold up.
  - alert: TailwatchVarUnavailable
    expr: max by (book, portfolio) (tailwatch_risk_valid) == 0
    for: 2m
    labels:
      severity: critical
    annotations:
      summary: '{{ .Labels.book }}/{{ .Labels.portfolio }} has no VaR that can be relied on.'
      description: Its limit is not being watched, even if a limit alert has just resolved. Read the reasons on the live
        page; if no worker runs the book, read the log.
  - alert: TailwatchBookNotRunning
    expr: max by (book) (tailwatch_book_running) == 0
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: No worker is running {{ .Labels.book }}.
      description: 'Its log says why: a missing topic, a schema registry or Kafka out of reach, its state, or an internal
        error.'
  - alert: TailwatchFigureOld
    expr: min by (book) (tailwatch_risk_old) == 1
    for: 30s
    labels:
      severity: critical
    annotations:
      summary: The last close of {{ .Labels.book }} is old.
      description: The next is overdue by the wall clock. Check the lag, and whether one of the book's symbols comes delayed.
  - alert: TailwatchInputGap
    expr: time() - max by (book) (max_over_time(tailwatch_last_gap_timestamp_seconds[15m])) < 900
    for: 0s
    labels:
      severity: critical
    annotations:
      summary: Input of {{ .Labels.book }} was deleted before it was used.
      description: The log names the topic. If it is the events topic, positions may be wrong until you state them again.
  - alert: TailwatchCloseLacksInput
    expr: time() - max by (book) (max_over_time(tailwatch_last_input_fault_timestamp_seconds[15m])) < 900
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: A recent close of {{ .Labels.book }} may lack input.
      description: Its risk messages give the reasons. Once the input is whole, `tailwatch state rewind` closes it again.
  - alert: TailwatchInputUnusable
    expr: max by (book, cause) (tailwatch_unusable_input_ratio) > 0.05
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: Over 5% of the input of {{ .Labels.book }} is late or rejected.
      description: Read the rejected topic. For late ticks, check the producers' clocks and the book's `allowed_lateness`.
  - alert: TailwatchFeedStale
    expr: max by (book) (time() - tailwatch_last_tick_timestamp_seconds > 120 and tailwatch_market_open == 1)
    for: 3m
    labels:
      severity: critical
    annotations:
      summary: The market of {{ .Labels.book }} is open, but no ticks are accepted.
      description: The figures are growing old. Check the feed's producer, and then the counts of late and rejected ticks.
  - alert: TailwatchLagGrowing
    expr: max by (book) (tailwatch_lag_records > 1000 and deriv(tailwatch_lag_records[5m]) > 0)
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: '{{ .Labels.book }} is falling behind its input.'
      description: Add a worker, give the book its own tick topics, put several ticks in a message, or drop its slowest
        model.
  - alert: TailwatchDown
    expr: up{job="tailwatch"} == 0 or absent(up{job="tailwatch"})
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: A Tailwatch daemon is not answering.
      description: Read the end of its log and start it again. It resumes from its last committed close.
