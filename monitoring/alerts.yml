# Alerts for any map that uses the vocabulary. docs/alerts.md explains the thresholds.
#
# Series are matched by `ignoring` and `without`, never by a list of labels, so whatever tells two
# devices apart (site, instance, job, ...) stays in every match. `a or b` takes the device's own limit
# where it has one, and `> 0` passes over a limit that is switched off.
groups:
  - name: cellbus
    rules:
      # Carries itself forward, so that a gateway is remembered for a week without a week-long query.
      - record: cellbus:last_seen:timestamp_seconds
        expr: |
          max without (version) (timestamp(cellbus_build_info))
          or last_over_time(cellbus:last_seen:timestamp_seconds[6h]) > time() - 7 * 86400

      - alert: CellbusDown
        expr: up{job=~".*cellbus.*"} == 0 or (up == 0 and cellbus:last_seen:timestamp_seconds)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'cellbus on {{ $labels.instance }} cannot be scraped'
          description: >-
            Its batteries are not watched. Run `systemctl status cellbus` on the gateway. If it runs,
            check the network, the token and the certificate.

      - alert: CellbusSiteSilent
        expr: time() - cellbus:last_seen:timestamp_seconds unless up
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: 'Nothing has arrived from {{ $labels.instance }} for {{ $value | humanizeDuration }}'
          description: >-
            Check the site's power, uplink and Prometheus agent. A restart of the agent discards what it
            has not sent. If the gateway was retired, silence this alert for a week.

      - alert: CellbusReloadFailed
        expr: cellbus_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'cellbus on {{ $labels.instance }} refused its new config'
          description: >-
            The old config still runs, but the next start may fail. Read the error in
            `journalctl -u cellbus`, mend the file and reload.

      - alert: CellbusDeviceDown
        expr: cellbus_device_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.device }} on {{ $labels.instance }} does not answer'
          description: >-
            Its other alerts cannot fire. Read the likely cause on the gateway's page, then check the
            device's power, cable and unit address.

      - alert: CellbusBusErrors
        expr: |
          sum without (result) (rate(cellbus_requests_total{result!="ok"}[5m]))
            / sum without (result) (rate(cellbus_requests_total[5m])) > 0.05
          and cellbus_device_up == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $value | humanizePercentage }} of the requests to {{ $labels.device }} on {{ $labels.instance }} fail'
          description: >-
            Look up the cause in cellbus_request_failures_total. Check the termination, the ground wire
            and the timeout, and that no second master is on the line.

      - alert: CellbusBusOverloaded
        expr: cellbus_bus_utilization_ratio > 0.9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: 'Bus {{ $labels.bus }} on {{ $labels.instance }} is {{ $value | humanizePercentage }} busy'
          description: >-
            Lengthen the intervals, raise the baud rate or split the bus. `cellbus check` shows the load.

      - alert: CellbusPollsMissed
        expr: |
          rate(cellbus_polls_missed_total[5m])
            / (rate(cellbus_polls_missed_total[5m]) + rate(cellbus_polls_total[5m])) > 0.25
          and cellbus_device_up == 1
        for: 15m
        labels: {severity: info}
        annotations:
          summary: '{{ $labels.device }} on {{ $labels.instance }} misses {{ $value | humanizePercentage }} of its polls'
          description: >-
            Its readings are older than its interval. Lengthen the interval, or find the slow device on
            its bus.

  - name: battery-alarms
    rules:
      - alert: BatteryProtectionTripped
        expr: battery_alarm{severity="protection"} == 1 or battery_cell_alarm{severity="protection"} == 1
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.device }} on {{ $labels.instance }} tripped on {{ $labels.alarm }}{{ with $labels.cell }}, cell {{ . }}{{ end }}'
          description: >-
            The battery may not take or give current. Find and remove the cause before you reset it.

      - alert: BatteryFault
        expr: battery_alarm{severity="fault"} == 1 or battery_cell_alarm{severity="fault"} == 1
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.device }} on {{ $labels.instance }} reports the fault {{ $labels.alarm }}{{ with $labels.cell }}, cell {{ . }}{{ end }}'
          description: >-
            A sensor, switch, link or cell is broken, so its protection may not work. Inspect the part
            named. For fire or thermal runaway, follow the site's emergency plan.

      - alert: BatteryWarning
        expr: battery_alarm{severity="warning"} == 1 or battery_cell_alarm{severity="warning"} == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.device }} on {{ $labels.instance }} warns of {{ $labels.alarm }}{{ with $labels.cell }}, cell {{ . }}{{ end }}'
          description: >-
            A limit is passed and the device has not acted. Correct the charger, load or cooling before
            it trips.

      # cellbus counts at every poll, so this needs no scrape to have seen the alarm. The alert's own
      # severity would overwrite the alarm's, which therefore moves to another label.
      - alert: BatteryBriefAlarm
        expr: |
          label_replace(
            increase(battery_alarms_raised_total{severity!="info"}[10m]) > 0
              unless ignoring (cell, stage, sensor, part, source) (battery_alarm == 1 or battery_cell_alarm == 1),
            "alarm_severity", "$1", "severity", "(.*)"
          )
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.device }} on {{ $labels.instance }} raised and cleared {{ $labels.alarm }} ({{ $labels.alarm_severity }})'
          description: >-
            Read its time in the events on the gateway's page, and compare it with the load. If it comes
            back, look for a loose connection or a current peak.

  - name: battery-health
    rules:
      - alert: BatteryCellImbalance
        expr: |
          (battery_cell_voltage_spread_volts or battery_cell_voltage_max_volts - battery_cell_voltage_min_volts)
          > (
            min without (setting) (battery_setting_volts{setting="cell_imbalance_warning"} > 0)
            or 0.04 * battery_cell_voltage_max_volts
          )
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: 'The cells of {{ $labels.device }} on {{ $labels.instance }} are {{ $value | humanize }}V apart'
          description: >-
            Check the connections of the lowest and the highest cell, then give a full charge with time
            to balance.

      # The voltage less the deviation is the median.
      - alert: BatteryWeakCell
        expr: |
          -battery_cell_voltage_deviation_volts
            / (battery_cell_voltage_volts - battery_cell_voltage_deviation_volts > 0) > 0.03
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: 'Cell {{ $labels.cell }} of {{ $labels.device }} on {{ $labels.instance }} is {{ $value | humanizePercentage }} below the median'
          description: >-
            Measure it at its terminals. If the meter agrees, test its capacity and plan to replace it;
            if not, check its sense lead.

      - alert: BatteryCellVoltageHigh
        expr: |
          min without (limit) (battery_headroom_volts{limit="cell_overvoltage"})
            < 0.01 * min without (setting) (battery_setting_volts{setting="cell_overvoltage_protection"} > 0)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'The highest cell of {{ $labels.device }} on {{ $labels.instance }} has {{ $value | humanize }}V left to its limit'
          description: Lower the charge voltage, and check that the cells are being balanced.

      - alert: BatteryCellVoltageLow
        expr: |
          min without (limit) (battery_headroom_volts{limit="cell_undervoltage"})
            < 0.05 * min without (setting) (battery_setting_volts{setting="cell_undervoltage_protection"} > 0)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: 'The lowest cell of {{ $labels.device }} on {{ $labels.instance }} has {{ $value | humanize }}V left to its limit'
          description: The battery is nearly exhausted. Charge it or shed load now.

      - alert: BatteryOverTemperature
        expr: |
          battery_cell_temperature_max_celsius > (
            min without (setting) (
              battery_setting_celsius{setting=~"(cell|charge|discharge)_overtemperature_warning"} > 0
              or (battery_setting_celsius{setting=~"(cell|charge|discharge)_overtemperature_protection"} > 0) - 5
            )
            or 0 * battery_cell_temperature_max_celsius + 45
          )
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.device }} on {{ $labels.instance }} is at {{ $value | humanize }} °C'
          description: Reduce the current and check the cooling. If one cell is hot, check its connections.

      - alert: BatteryLowCharge
        expr: |
          battery_state_of_charge_ratio < (
            min without (setting) (battery_setting_ratio{setting="low_state_of_charge_warning"} > 0)
            or 0 * battery_state_of_charge_ratio + 0.2
          )
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.device }} on {{ $labels.instance }} is down to {{ $value | humanizePercentage }}'
          description: Check the charger and its supply, or shed load.

      - alert: BatteryLowInsulation
        expr: |
          battery_insulation_resistance_ohms < ignoring (pole) group_left min without (pole) (
            min without (setting) (battery_setting_ohms{setting="low_insulation_warning"} > 0)
            or battery_voltage_volts
              * min without (setting) (battery_setting_ohms_per_volt{setting="low_insulation_warning"} > 0)
            or battery_voltage_volts * 500
          )
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.device }} on {{ $labels.instance }} has {{ $value | humanize }}Ω to earth{{ with $labels.pole }} at its {{ . }} pole{{ end }}'
          description: >-
            Treat the rack as live. Have an electrician isolate it and look for moisture, leaked
            electrolyte and damaged cables.

      - alert: BatterySettingChanged
        expr: increase(battery_setting_changes_total[30m]) > 0
        labels: {severity: warning}
        annotations:
          summary: 'A setting of {{ $labels.device }} on {{ $labels.instance }} has changed'
          description: >-
            Read the old and the new value in the events on the gateway's page, and confirm that the
            change was meant.

      - alert: BatteryBankSettingsDiffer
        expr: battery_bank_setting_differs == 1
        for: 15m
        labels: {severity: info}
        annotations:
          summary: 'The packs of bank {{ $labels.bank }} on {{ $labels.instance }} differ in {{ $labels.setting }}'
          description: >-
            One pack may cut off early and leave the load to the others. Compare the values in
            /api/v1/banks and make them equal.

  # One alert for each kind of finding. Where a rule's `severity` is a template, it keeps the finding's own.
  - name: battery-findings
    rules:
      # cellbus withholds the findings of a device that is down. A fire that silences it must not end its
      # alert, nor a pause repeat one, so they are carried forward until it answers.
      - record: cellbus:finding:held
        expr: |
          battery_finding{severity!="info"} == 1
          or battery_cell_finding{severity!="info"} == 1
          or (cellbus:finding:held and ignoring (finding, severity, cell, bmu) cellbus_device_up == 0)

      # An open probe reads about -40 °C, and its return is no rise.
      - record: cellbus:temperature_rise:celsius
        expr: |
          battery_cell_temperature_max_celsius - (min_over_time(battery_cell_temperature_max_celsius[5m]) > -39)

      # The readings count too, for a gateway that has no findings. A healthy car gains 12 °C in 5 minutes on
      # a fast charger, so a smaller rise counts only with no current to explain it. A heater stops below 25 °C.
      - alert: BatteryTemperatureRisingFast
        expr: |
          max without (finding, severity) (cellbus:finding:held{finding="thermal_event", severity="critical"})
          or battery_cell_temperature_max_celsius >= 75
          or (cellbus:temperature_rise:celsius > 15 and battery_cell_temperature_max_celsius >= 40)
          or (
            cellbus:temperature_rise:celsius > 5 and battery_cell_temperature_max_celsius > 25
            unless (max_over_time(battery_current_amperes[15m]) > 2 or min_over_time(battery_current_amperes[15m]) < -2)
            and battery_current_amperes
          )
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.device }} on {{ $labels.instance }} is heating fast, or is far too hot'
          description: >-
            This may be thermal runaway. Stop charge and discharge from a safe distance, and follow the
            site's emergency plan.

      # The finding outlasts the heat by 15 minutes, and must not follow BatteryOverTemperature as news.
      - alert: BatteryHot
        expr: |
          max without (finding, severity) (cellbus:finding:held{finding="thermal_event", severity="warning"})
          unless ignoring (alertname, alertstate, severity)
            max_over_time(ALERTS{alertname="BatteryOverTemperature", alertstate="firing"}[20m])
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.device }} on {{ $labels.instance }} has been hotter than its cells can stand'
          description: >-
            Read its temperature on the gateway's page. Stop charge and discharge until it has cooled, and
            check the cooling and the connections.

      # Estimates scatter when voltages lag the current, so one stands out only if the others agree.
      - record: cellbus:outlying_cell_resistance:ratio
        expr: |
          battery_cell_internal_resistance_estimate_ohms / ignoring (cell, bmu) group_left
            quantile without (cell, bmu) (0.5, battery_cell_internal_resistance_estimate_ohms) > 1.5
          and ignoring (cell, bmu)
            quantile without (cell, bmu) (0.25, battery_cell_internal_resistance_estimate_ohms)
            > 0.85 * quantile without (cell, bmu) (0.5, battery_cell_internal_resistance_estimate_ohms)

      # The estimates count too, for a gateway that has no findings. `for` would also delay the finding.
      - alert: BatteryWeakCellResistance
        expr: |
          max without (finding) (cellbus:finding:held{finding="high_resistance"})
          or ignoring (severity) (
            cellbus:outlying_cell_resistance:ratio
            and cellbus:outlying_cell_resistance:ratio offset 15m
            and cellbus:outlying_cell_resistance:ratio offset 30m
          )
        labels: {severity: '{{ or $labels.severity "warning" }}'}
        annotations:
          summary: 'Cell {{ $labels.cell }} of {{ $labels.device }} on {{ $labels.instance }} has a high resistance or a loose link'
          description: >-
            With the pack isolated, check and tighten the cell's links. If they are sound, have the cell
            tested and plan to replace it.

      - alert: BatteryCellLosingCharge
        expr: max without (finding) (cellbus:finding:held{finding="self_discharge"})
        labels: {severity: '{{ $labels.severity }}'}
        annotations:
          summary: 'Cell {{ $labels.cell }} of {{ $labels.device }} on {{ $labels.instance }} {{ if eq $labels.severity "critical" }}is collapsing{{ else }}seems to be losing charge{{ end }}'
          description: >-
            {{ if eq $labels.severity "critical" }}Stop charge and discharge now, and keep away: it may
            overheat.{{ else }}Measure it with a meter, and do not charge the pack if it is under its maker's
            lowest voltage. Otherwise charge it and let it balance. If the cell falls behind again, replace
            it.{{ end }}

      - alert: BatteryCellLowCapacity
        expr: max without (finding) (cellbus:finding:held{finding="low_capacity"})
        labels: {severity: '{{ $labels.severity }}'}
        annotations:
          summary: 'Cell {{ $labels.cell }} of {{ $labels.device }} on {{ $labels.instance }} seems to have a low capacity'
          description: >-
            It limits the whole pack. Check its links and let the pack balance. If it still stands out, test
            its capacity and plan to replace it.

      - alert: BatteryCellSensorStuck
        expr: max without (finding) (cellbus:finding:held{finding="sensor_stuck"})
        labels: {severity: '{{ $labels.severity }}'}
        annotations:
          summary: 'The reading of {{ with $labels.cell }}cell {{ . }}{{ else }}every cell{{ end }} of {{ $labels.device }} on {{ $labels.instance }} is stuck'
          description: >-
            The cell is not being watched. Measure it with a meter, and check its sense lead and the BMS.

      - alert: BatteryCellSensorDisconnected
        expr: max without (finding) (cellbus:finding:held{finding="sensor_disconnected"})
        labels: {severity: '{{ $labels.severity }}'}
        annotations:
          summary: 'The sensor of cell {{ $labels.cell }} of {{ $labels.device }} on {{ $labels.instance }} seems disconnected'
          description: >-
            Measure the cell with a meter. If it is like the others, mend its sense lead; if not, stop using
            the pack.
