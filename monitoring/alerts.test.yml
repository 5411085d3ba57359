# Run with `promtool test rules alerts.test.yml`. In most cases a second gateway has a sound device of
# the same name, which must neither fire nor lend its limits.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a daemon is down, whatever its job is called
    interval: 1m
    input_series:
      - {series: 'up{job="cellbus", instance="a"}', values: '0x10'}
      - {series: 'up{job="cellbus", instance="b"}', values: '1x10'}
      - {series: 'up{job="plant", instance="c"}', values: '1 1 0x8'}
      - {series: 'cellbus_build_info{job="plant", instance="c", version="1"}', values: '1 1 stale'}
      - {series: 'up{job="node", instance="d"}', values: '0x10'}
    alert_rule_test:
      - {alertname: CellbusDown, eval_time: 1m, exp_alerts: []}
      - alertname: CellbusDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: cellbus, instance: a, severity: critical}
            exp_annotations:
              summary: cellbus on a cannot be scraped
              description: &CellbusDown >-
                Its batteries are not watched. Run `systemctl status cellbus` on the gateway. If it runs,
                check the network, the token and the certificate.
          - exp_labels: {job: plant, instance: c, severity: critical}
            exp_annotations:
              summary: cellbus on c cannot be scraped
              description: *CellbusDown
      - {alertname: CellbusSiteSilent, eval_time: 10m, exp_alerts: []}

  - name: a site stops writing for longer than any range in the rules, and another is upgraded
    interval: 1m
    input_series:
      - {series: 'up{site="north", instance="a"}', values: '1x5 _x420 1x5'}
      - {series: 'cellbus_build_info{site="north", instance="a", version="1"}', values: '1x5 _x420 1x5'}
      - {series: 'up{site="south", instance="a"}', values: '1x440'}
      - {series: 'cellbus_build_info{site="south", instance="a", version="1"}', values: '1x5'}
      - {series: 'cellbus_build_info{site="south", instance="a", version="2"}', values: '_x6 1x434'}
    alert_rule_test:
      - {alertname: CellbusSiteSilent, eval_time: 12m, exp_alerts: []}
      - alertname: CellbusSiteSilent
        eval_time: 17m
        exp_alerts:
          - exp_labels: {site: north, instance: a, severity: critical}
            exp_annotations:
              summary: Nothing has arrived from a for 12m 0s
              description: &CellbusSiteSilent >-
                Check the site's power, uplink and Prometheus agent. A restart of the agent discards what it
                has not sent. If the gateway was retired, silence this alert for a week.
      - alertname: CellbusSiteSilent
        eval_time: 425m
        exp_alerts:
          - exp_labels: {site: north, instance: a, severity: critical}
            exp_annotations:
              summary: Nothing has arrived from a for 7h 0m 0s
              description: *CellbusSiteSilent
      - {alertname: CellbusSiteSilent, eval_time: 428m, exp_alerts: []}

  - name: a reload fails and is mended
    interval: 1m
    input_series:
      - {series: 'cellbus_config_last_reload_successful{instance="a"}', values: '1 0x8 1x9'}
    alert_rule_test:
      - alertname: CellbusReloadFailed
        eval_time: 7m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: cellbus on a refused its new config
              description: &CellbusReloadFailed >-
                The old config still runs, but the next start may fail. Read the error in `journalctl -u
                cellbus`, mend the file and reload.
      - {alertname: CellbusReloadFailed, eval_time: 18m, exp_alerts: []}

  - name: a silent device is down, and is not also a noisy or busy bus
    interval: 1m
    input_series:
      - {series: 'cellbus_device_up{instance="a", device="pack"}', values: '0x30'}
      - {series: 'cellbus_device_up{instance="b", device="pack"}', values: '0 1x29'}
      - {series: 'cellbus_requests_total{instance="a", device="pack", result="timeout"}', values: '0+6x30'}
      - {series: 'cellbus_polls_total{instance="a", device="pack"}', values: '0+6x30'}
      - {series: 'cellbus_polls_missed_total{instance="a", device="pack"}', values: '0+24x30'}
    alert_rule_test:
      - {alertname: CellbusDeviceDown, eval_time: 1m, exp_alerts: []}
      - alertname: CellbusDeviceDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, severity: critical}
            exp_annotations:
              summary: pack on a does not answer
              description: &CellbusDeviceDown >-
                Its other alerts cannot fire. Read the likely cause on the gateway's page, then check the
                device's power, cable and unit address.
      - {alertname: CellbusBusErrors, eval_time: 30m, exp_alerts: []}
      - {alertname: CellbusPollsMissed, eval_time: 30m, exp_alerts: []}

  - name: a tenth of the requests fail, against a hundredth
    interval: 1m
    input_series:
      - {series: 'cellbus_device_up{instance="a", device="pack"}', values: '1x20'}
      - {series: 'cellbus_requests_total{instance="a", device="pack", result="ok"}', values: '0+90x20'}
      - {series: 'cellbus_requests_total{instance="a", device="pack", result="crc"}', values: '0+6x20'}
      - {series: 'cellbus_requests_total{instance="a", device="pack", result="timeout"}', values: '0+4x20'}
      - {series: 'cellbus_device_up{instance="b", device="pack"}', values: '1x20'}
      - {series: 'cellbus_requests_total{instance="b", device="pack", result="ok"}', values: '0+99x20'}
      - {series: 'cellbus_requests_total{instance="b", device="pack", result="crc"}', values: '0+1x20'}
    alert_rule_test:
      - alertname: CellbusBusErrors
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, severity: warning}
            exp_annotations:
              summary: 10% of the requests to pack on a fail
              description: &CellbusBusErrors >-
                Look up the cause in cellbus_request_failures_total. Check the termination, the ground wire
                and the timeout, and that no second master is on the line.

  - name: a bus is overloaded
    interval: 1m
    input_series:
      - {series: 'cellbus_bus_utilization_ratio{instance="a", bus="rack"}', values: '0.98x20'}
      - {series: 'cellbus_bus_utilization_ratio{instance="b", bus="rack"}', values: '0.8x20'}
      - {series: 'cellbus_device_up{instance="a", device="pack"}', values: '1x20'}
      - {series: 'cellbus_polls_total{instance="a", device="pack"}', values: '0+15x20'}
      - {series: 'cellbus_polls_missed_total{instance="a", device="pack"}', values: '0+15x20'}
      - {series: 'cellbus_device_up{instance="b", device="pack"}', values: '1x20'}
      - {series: 'cellbus_polls_total{instance="b", device="pack"}', values: '0+29x20'}
      - {series: 'cellbus_polls_missed_total{instance="b", device="pack"}', values: '0+1x20'}
    alert_rule_test:
      - {alertname: CellbusBusOverloaded, eval_time: 10m, exp_alerts: []}
      - alertname: CellbusBusOverloaded
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: a, bus: rack, severity: warning}
            exp_annotations:
              summary: Bus rack on a is 98% busy
              description: &CellbusBusOverloaded >-
                Lengthen the intervals, raise the baud rate or split the bus. `cellbus check` shows the load.
      - alertname: CellbusPollsMissed
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, severity: info}
            exp_annotations:
              summary: pack on a misses 50% of its polls
              description: &CellbusPollsMissed >-
                Its readings are older than its interval. Lengthen the interval, or find the slow device on
                its bus.

  - name: each severity of alarm has its alert, and info has none
    interval: 1m
    input_series:
      - {series: 'battery_alarm{instance="a", device="pack", alarm="short_circuit", severity="protection"}', values: '0 1x9'}
      - {series: 'battery_cell_alarm{instance="a", device="pack", alarm="cell_overvoltage", severity="protection", cell="3"}', values: '0 1x9'}
      - {series: 'battery_alarm{instance="a", device="pack", alarm="cell_overvoltage", severity="warning", stage="minor"}', values: '0 1x9'}
      - {series: 'battery_cell_alarm{instance="a", device="pack", alarm="thermal_runaway", severity="fault", cell="7"}', values: '0 1x9'}
      - {series: 'battery_alarm{instance="a", device="pack", alarm="change_password", severity="info"}', values: '1x10'}
      - {series: 'battery_alarm{instance="b", device="pack", alarm="short_circuit", severity="protection"}', values: '0x10'}
      - {series: 'battery_alarms_raised_total{instance="a", device="pack", alarm="cell_overvoltage", severity="protection"}', values: '0 1x9'}
      - {series: 'battery_alarms_raised_total{instance="a", device="pack", alarm="cell_overvoltage", severity="warning"}', values: '0 1x9'}
    alert_rule_test:
      - {alertname: BatteryProtectionTripped, eval_time: 0m, exp_alerts: []}
      - {alertname: BatteryFault, eval_time: 0m, exp_alerts: []}
      - {alertname: BatteryWarning, eval_time: 2m, exp_alerts: []}
      - {alertname: BatteryBriefAlarm, eval_time: 5m, exp_alerts: []}
      - alertname: BatteryProtectionTripped
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, alarm: short_circuit, severity: critical}
            exp_annotations:
              summary: pack on a tripped on short_circuit
              description: &BatteryProtectionTripped >-
                The battery may not take or give current. Find and remove the cause before you reset it.
          - exp_labels: {instance: a, device: pack, alarm: cell_overvoltage, cell: 3, severity: critical}
            exp_annotations:
              summary: pack on a tripped on cell_overvoltage, cell 3
              description: *BatteryProtectionTripped
      - alertname: BatteryFault
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, alarm: thermal_runaway, cell: 7, severity: critical}
            exp_annotations:
              summary: pack on a reports the fault thermal_runaway, cell 7
              description: &BatteryFault >-
                A sensor, switch, link or cell is broken, so its protection may not work. Inspect the part
                named. For fire or thermal runaway, follow the site's emergency plan.
      - alertname: BatteryWarning
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, alarm: cell_overvoltage, stage: minor, severity: warning}
            exp_annotations:
              summary: pack on a warns of cell_overvoltage
              description: &BatteryWarning >-
                A limit is passed and the device has not acted. Correct the charger, load or cooling before it
                trips.

  - name: an alarm that no scrape saw, at two severities; a restart is not one
    interval: 1m
    input_series:
      - {series: 'battery_alarm{instance="a", device="pack", alarm="cell_overvoltage", severity="protection"}', values: '0x20'}
      - {series: 'battery_alarms_raised_total{instance="a", device="pack", alarm="cell_overvoltage", severity="protection"}', values: '0 0 1x18'}
      - {series: 'battery_alarms_raised_total{instance="a", device="pack", alarm="cell_overvoltage", severity="warning"}', values: '0 0 1x18'}
      - {series: 'battery_alarms_raised_total{instance="a", device="pack", alarm="change_password", severity="info"}', values: '0 0 1x18'}
      - {series: 'battery_alarm{instance="b", device="pack", alarm="cell_overvoltage", severity="protection"}', values: '1x20'}
      - {series: 'battery_alarms_raised_total{instance="c", device="pack", alarm="cell_overvoltage", severity="protection"}', values: '4 4 0x18'}
    alert_rule_test:
      - alertname: BatteryBriefAlarm
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, alarm: cell_overvoltage, alarm_severity: protection, severity: warning}
            exp_annotations:
              summary: pack on a raised and cleared cell_overvoltage (protection)
              description: &BatteryBriefAlarm >-
                Read its time in the events on the gateway's page, and compare it with the load. If it comes
                back, look for a loose connection or a current peak.
          - exp_labels: {instance: a, device: pack, alarm: cell_overvoltage, alarm_severity: warning, severity: warning}
            exp_annotations:
              summary: pack on a raised and cleared cell_overvoltage (warning)
              description: *BatteryBriefAlarm
      - {alertname: BatteryBriefAlarm, eval_time: 15m, exp_alerts: []}

  - name: imbalance by the device's own limit, else in proportion to the cell
    interval: 1m
    input_series:
      - {series: 'battery_cell_voltage_spread_volts{instance="a", device="strict"}', values: '0.06x20'}
      - {series: 'battery_cell_voltage_max_volts{instance="a", device="strict"}', values: '3.4x20'}
      - {series: 'battery_setting_volts{instance="a", device="strict", setting="cell_imbalance_warning"}', values: '0.05x20'}
      - {series: 'battery_cell_voltage_spread_volts{instance="a", device="lax"}', values: '0.2x20'}
      - {series: 'battery_cell_voltage_max_volts{instance="a", device="lax"}', values: '3.4x20'}
      - {series: 'battery_setting_volts{instance="a", device="lax", setting="cell_imbalance_warning"}', values: '0.5x20'}
      - {series: 'battery_cell_voltage_spread_volts{instance="b", device="lax"}', values: '0.2x20'}
      - {series: 'battery_cell_voltage_max_volts{instance="b", device="lax"}', values: '3.4x20'}
      - {series: 'battery_cell_voltage_spread_volts{instance="a", device="blocks"}', values: '0.2x20'}
      - {series: 'battery_cell_voltage_max_volts{instance="a", device="blocks"}', values: '13.7x20'}
      - {series: 'battery_setting_volts{instance="a", device="blocks", setting="cell_imbalance_warning"}', values: '0x20'}
      - {series: 'battery_cell_voltage_min_volts{instance="b", device="blocks"}', values: '13x20'}
      - {series: 'battery_cell_voltage_max_volts{instance="b", device="blocks"}', values: '13.75x20'}
    alert_rule_test:
      - {alertname: BatteryCellImbalance, eval_time: 10m, exp_alerts: []}
      - alertname: BatteryCellImbalance
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: a, device: strict, severity: warning}
            exp_annotations:
              summary: The cells of strict on a are 60mV apart
              description: &BatteryCellImbalance >-
                Check the connections of the lowest and the highest cell, then give a full charge with time to
                balance.
          - exp_labels: {instance: b, device: lax, severity: warning}
            exp_annotations:
              summary: The cells of lax on b are 200mV apart
              description: *BatteryCellImbalance
          - exp_labels: {instance: b, device: blocks, severity: warning}
            exp_annotations:
              summary: The cells of blocks on b are 750mV apart
              description: *BatteryCellImbalance

  - name: 0.16 V below the median is weak for a 3.2 V cell and not for a 12 V block
    interval: 1m
    input_series:
      - {series: 'battery_cell_voltage_volts{instance="a", device="pack", cell="3", bmu="1"}', values: '3.04x20'}
      - {series: 'battery_cell_voltage_deviation_volts{instance="a", device="pack", cell="3", bmu="1"}', values: '-0.16x20'}
      - {series: 'battery_cell_voltage_volts{instance="b", device="pack", cell="3"}', values: '12.34x20'}
      - {series: 'battery_cell_voltage_deviation_volts{instance="b", device="pack", cell="3"}', values: '-0.16x20'}
      - {series: 'battery_cell_voltage_volts{instance="b", device="pack", cell="4"}', values: '12x20'}
      - {series: 'battery_cell_voltage_deviation_volts{instance="b", device="pack", cell="4"}', values: '-0.5x20'}
      - {series: 'battery_cell_voltage_volts{instance="b", device="pack", cell="5"}', values: '13x20'}
      - {series: 'battery_cell_voltage_deviation_volts{instance="b", device="pack", cell="5"}', values: '0.5x20'}
    alert_rule_test:
      - {alertname: BatteryWeakCell, eval_time: 10m, exp_alerts: []}
      - alertname: BatteryWeakCell
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, cell: 3, bmu: 1, severity: warning}
            exp_annotations:
              summary: Cell 3 of pack on a is 5% below the median
              description: &BatteryWeakCell >-
                Measure it at its terminals. If the meter agrees, test its capacity and plan to replace it; if
                not, check its sense lead.
          - exp_labels: {instance: b, device: pack, cell: 4, severity: warning}
            exp_annotations:
              summary: Cell 4 of pack on b is 4% below the median
              description: *BatteryWeakCell

  - name: headroom counts in proportion to the limit
    interval: 1m
    input_series:
      - {series: 'battery_headroom_volts{instance="a", device="pack", limit="cell_overvoltage"}', values: '0.1x9 0.02x9'}
      - {series: 'battery_setting_volts{instance="a", device="pack", setting="cell_overvoltage_protection"}', values: '3.65x20'}
      - {series: 'battery_headroom_volts{instance="b", device="pack", limit="cell_overvoltage"}', values: '0.3x9 0.1x9'}
      - {series: 'battery_setting_volts{instance="b", device="pack", setting="cell_overvoltage_protection"}', values: '14.7x20'}
      - {series: 'battery_headroom_volts{instance="a", device="pack", limit="cell_undervoltage"}', values: '0.4x9 0.1x9'}
      - {series: 'battery_setting_volts{instance="a", device="pack", setting="cell_undervoltage_protection"}', values: '2.7x20'}
      - {series: 'battery_headroom_volts{instance="b", device="pack", limit="cell_undervoltage"}', values: '1.5x9 0.4x9'}
      - {series: 'battery_setting_volts{instance="b", device="pack", setting="cell_undervoltage_protection"}', values: '10.5x20'}
    alert_rule_test:
      - {alertname: BatteryCellVoltageHigh, eval_time: 9m, exp_alerts: []}
      - {alertname: BatteryCellVoltageLow, eval_time: 9m, exp_alerts: []}
      - alertname: BatteryCellVoltageHigh
        eval_time: 19m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, severity: warning}
            exp_annotations:
              summary: The highest cell of pack on a has 20mV left to its limit
              description: &BatteryCellVoltageHigh >-
                Lower the charge voltage, and check that the cells are being balanced.
          - exp_labels: {instance: b, device: pack, severity: warning}
            exp_annotations:
              summary: The highest cell of pack on b has 100mV left to its limit
              description: *BatteryCellVoltageHigh
      - alertname: BatteryCellVoltageLow
        eval_time: 19m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, severity: critical}
            exp_annotations:
              summary: The lowest cell of pack on a has 100mV left to its limit
              description: &BatteryCellVoltageLow >-
                The battery is nearly exhausted. Charge it or shed load now.
          - exp_labels: {instance: b, device: pack, severity: critical}
            exp_annotations:
              summary: The lowest cell of pack on b has 400mV left to its limit
              description: *BatteryCellVoltageLow

  - name: temperature against the lowest of the device's limits, else 45 °C
    interval: 1m
    input_series:
      - {series: 'battery_cell_temperature_max_celsius{instance="a", device="pack"}', values: '30x4 37x5'}
      - {series: 'battery_setting_celsius{instance="a", device="pack", setting="charge_overtemperature_protection"}', values: '45x10'}
      - {series: 'battery_setting_celsius{instance="a", device="pack", setting="discharge_overtemperature_protection"}', values: '40x10'}
      - {series: 'battery_cell_temperature_max_celsius{instance="b", device="pack"}', values: '48x10'}
      - {series: 'battery_setting_celsius{instance="b", device="pack", setting="charge_overtemperature_warning"}', values: '50x10'}
      - {series: 'battery_setting_celsius{instance="b", device="pack", setting="cabinet_overtemperature_warning"}', values: '35x10'}
      - {series: 'battery_cell_temperature_max_celsius{instance="c", device="pack"}', values: '44x4 48x5'}
      - {series: 'battery_cell_temperature_max_celsius{instance="d", device="pack"}', values: '40x4 43x5'}
      - {series: 'battery_setting_celsius{instance="d", device="pack", setting="charge_overtemperature_warning"}', values: '42x10'}
      - {series: 'battery_setting_celsius{instance="d", device="pack", setting="charge_overtemperature_protection"}', values: '60x10'}
    alert_rule_test:
      - {alertname: BatteryOverTemperature, eval_time: 4m, exp_alerts: []}
      - alertname: BatteryOverTemperature
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, severity: critical}
            exp_annotations:
              summary: pack on a is at 37 °C
              description: &BatteryOverTemperature >-
                Reduce the current and check the cooling. If one cell is hot, check its connections.
          - exp_labels: {instance: c, device: pack, severity: critical}
            exp_annotations:
              summary: pack on c is at 48 °C
              description: *BatteryOverTemperature
          - exp_labels: {instance: d, device: pack, severity: critical}
            exp_annotations:
              summary: pack on d is at 43 °C
              description: *BatteryOverTemperature

  - name: low charge by the device's own limit, else 20%
    interval: 1m
    input_series:
      - {series: 'battery_state_of_charge_ratio{instance="a", device="pack"}', values: '0.15x9 0.08x9'}
      - {series: 'battery_setting_ratio{instance="a", device="pack", setting="low_state_of_charge_warning"}', values: '0.1x20'}
      - {series: 'battery_state_of_charge_ratio{instance="b", device="pack"}', values: '0.25x9 0.15x9'}
    alert_rule_test:
      - {alertname: BatteryLowCharge, eval_time: 9m, exp_alerts: []}
      - alertname: BatteryLowCharge
        eval_time: 19m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, severity: warning}
            exp_annotations:
              summary: pack on a is down to 8%
              description: &BatteryLowCharge >-
                Check the charger and its supply, or shed load.
          - exp_labels: {instance: b, device: pack, severity: warning}
            exp_annotations:
              summary: pack on b is down to 15%
              description: *BatteryLowCharge

  - name: insulation by the device's own limit in either unit, else 500 ohms per volt
    interval: 1m
    input_series:
      - {series: 'battery_voltage_volts{instance="a", device="pack"}', values: '800x10'}
      - {series: 'battery_setting_ohms_per_volt{instance="a", device="pack", setting="low_insulation_warning"}', values: '1000x10'}
      - {series: 'battery_insulation_resistance_ohms{instance="a", device="pack", pole="positive"}', values: '900000x4 600000x5'}
      - {series: 'battery_insulation_resistance_ohms{instance="a", device="pack", pole="negative"}', values: '900000x10'}
      - {series: 'battery_voltage_volts{instance="b", device="pack"}', values: '800x10'}
      - {series: 'battery_insulation_resistance_ohms{instance="b", device="pack", pole="negative"}', values: '600000x4 300000x5'}
      - {series: 'battery_voltage_volts{instance="c", device="pack"}', values: '220x10'}
      - {series: 'battery_setting_ohms{instance="c", device="pack", setting="low_insulation_warning"}', values: '40000x10'}
      - {series: 'battery_insulation_resistance_ohms{instance="c", device="pack"}', values: '50000x4 30000x5'}
    alert_rule_test:
      - {alertname: BatteryLowInsulation, eval_time: 4m, exp_alerts: []}
      - alertname: BatteryLowInsulation
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, pole: positive, severity: critical}
            exp_annotations:
              summary: pack on a has 600kΩ to earth at its positive pole
              description: &BatteryLowInsulation >-
                Treat the rack as live. Have an electrician isolate it and look for moisture, leaked
                electrolyte and damaged cables.
          - exp_labels: {instance: b, device: pack, pole: negative, severity: critical}
            exp_annotations:
              summary: pack on b has 300kΩ to earth at its negative pole
              description: *BatteryLowInsulation
          - exp_labels: {instance: c, device: pack, severity: critical}
            exp_annotations:
              summary: pack on c has 30kΩ to earth
              description: *BatteryLowInsulation

  - name: a setting changes; a restart changes none
    interval: 1m
    input_series:
      - {series: 'battery_setting_changes_total{instance="a", device="pack"}', values: '0 0 1x40'}
      - {series: 'battery_setting_changes_total{instance="b", device="pack"}', values: '3 3 0x40'}
    alert_rule_test:
      - alertname: BatterySettingChanged
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, severity: warning}
            exp_annotations:
              summary: A setting of pack on a has changed
              description: &BatterySettingChanged >-
                Read the old and the new value in the events on the gateway's page, and confirm that the
                change was meant.
      - {alertname: BatterySettingChanged, eval_time: 40m, exp_alerts: []}

  - name: a bank's settings differ until they are made equal
    interval: 1m
    input_series:
      - {series: 'battery_bank_setting_differs{instance="a", bank="house", setting="cell_overvoltage_protection"}', values: '1x20 stale'}
    alert_rule_test:
      - alertname: BatteryBankSettingsDiffer
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: a, bank: house, setting: cell_overvoltage_protection, severity: info}
            exp_annotations:
              summary: The packs of bank house on a differ in cell_overvoltage_protection
              description: &BatteryBankSettingsDiffer >-
                One pack may cut off early and leave the load to the others. Compare the values in
                /api/v1/banks and make them equal.
      - {alertname: BatteryBankSettingsDiffer, eval_time: 22m, exp_alerts: []}

  - name: a rise at rest, a steep one and great heat, against a fast charge, a heater, an open probe and a fall
    interval: 1m
    input_series:
      - {series: 'battery_cell_temperature_max_celsius{instance="resting", device="pack"}', values: '25x15 27 29 31'}
      - {series: 'battery_current_amperes{instance="resting", device="pack"}', values: '0x18'}
      - {series: 'battery_cell_temperature_max_celsius{instance="steep", device="pack"}', values: '29x15 35 41 47'}
      - {series: 'battery_current_amperes{instance="steep", device="pack"}', values: '200x18'}
      - {series: 'battery_cell_temperature_max_celsius{instance="hot", device="pack"}', values: '74x17 75'}
      - {series: 'battery_cell_temperature_max_celsius{instance="charging", device="pack"}', values: '29x13 35 38 39 40 41'}
      - {series: 'battery_current_amperes{instance="charging", device="pack"}', values: '0x12 200x5'}
      - {series: 'battery_cell_temperature_max_celsius{instance="heater", device="pack"}', values: '0x13 3 6 9 12 15'}
      - {series: 'battery_current_amperes{instance="heater", device="pack"}', values: '0x18'}
      - {series: 'battery_cell_temperature_max_celsius{instance="open", device="pack"}', values: '-40x15 41x2'}
      - {series: 'battery_current_amperes{instance="open", device="pack"}', values: '0x18'}
      - {series: 'battery_cell_temperature_max_celsius{instance="cooling", device="pack"}', values: '50-2x18'}
      - {series: 'battery_current_amperes{instance="cooling", device="pack"}', values: '0x18'}
    alert_rule_test:
      - {alertname: BatteryTemperatureRisingFast, eval_time: 17m, exp_alerts: []}
      - alertname: BatteryTemperatureRisingFast
        eval_time: 18m
        exp_alerts:
          - exp_labels: {instance: resting, device: pack, severity: critical}
            exp_annotations:
              summary: pack on resting is heating fast, or is far too hot
              description: &BatteryTemperatureRisingFast >-
                This may be thermal runaway. Stop charge and discharge from a safe distance, and follow the
                site's emergency plan.
          - exp_labels: {instance: steep, device: pack, severity: critical}
            exp_annotations:
              summary: pack on steep is heating fast, or is far too hot
              description: *BatteryTemperatureRisingFast
          - exp_labels: {instance: hot, device: pack, severity: critical}
            exp_annotations:
              summary: pack on hot is heating fast, or is far too hot
              description: *BatteryTemperatureRisingFast

  - name: a thermal event is one alert, which lasts while its device is down
    interval: 1m
    input_series:
      - {series: 'battery_cell_temperature_max_celsius{instance="a", device="pack"}', values: '29 101x2 stale _x25 28x5'}
      - {series: 'battery_finding{instance="a", device="pack", finding="thermal_event", severity="critical"}', values: '_ 1x2 stale'}
      - {series: 'cellbus_device_up{instance="a", device="pack"}', values: '1x3 0x25 1x5'}
    alert_rule_test:
      - {alertname: BatteryTemperatureRisingFast, eval_time: 0m, exp_alerts: []}
      - alertname: BatteryTemperatureRisingFast
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, severity: critical}
            exp_annotations:
              summary: pack on a is heating fast, or is far too hot
              description: *BatteryTemperatureRisingFast
      - alertname: BatteryTemperatureRisingFast
        eval_time: 29m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, severity: critical}
            exp_annotations:
              summary: pack on a is heating fast, or is far too hot
              description: *BatteryTemperatureRisingFast
      - {alertname: BatteryTemperatureRisingFast, eval_time: 30m, exp_alerts: []}
      - {alertname: BatteryHot, eval_time: 29m, exp_alerts: []}

  - name: a hot battery is reported once, even if its own limit is higher
    interval: 1m
    input_series:
      - {series: 'battery_cell_temperature_max_celsius{instance="a", device="pack"}', values: '62x9 44x15'}
      - {series: 'battery_finding{instance="a", device="pack", finding="thermal_event", severity="warning"}', values: '1x25'}
      - {series: 'battery_cell_temperature_max_celsius{instance="b", device="pack"}', values: '62x9 44x15'}
      - {series: 'battery_finding{instance="b", device="pack", finding="thermal_event", severity="warning"}', values: '1x25'}
      - {series: 'battery_setting_celsius{instance="a", device="pack", setting="cell_overtemperature_warning"}', values: '65x25'}
    alert_rule_test:
      - {alertname: BatteryHot, eval_time: 2m, exp_alerts: []}
      - alertname: BatteryHot
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, severity: warning}
            exp_annotations:
              summary: pack on a has been hotter than its cells can stand
              description: &BatteryHot >-
                Read its temperature on the gateway's page. Stop charge and discharge until it has cooled, and
                check the cooling and the connections.
      - alertname: BatteryHot
        eval_time: 24m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, severity: warning}
            exp_annotations:
              summary: pack on a has been hotter than its cells can stand
              description: *BatteryHot
      - {alertname: BatteryTemperatureRisingFast, eval_time: 3m, exp_alerts: []}

  - name: resistance by a finding, or by estimates of which the others agree; both make one alert
    interval: 1m
    input_series:
      - {series: 'battery_cell_internal_resistance_estimate_ohms{instance="old", device="pack", cell="1"}', values: '0.0004x40'}
      - {series: 'battery_cell_internal_resistance_estimate_ohms{instance="old", device="pack", cell="2"}', values: '0.0008x40'}
      - {series: 'battery_cell_internal_resistance_estimate_ohms{instance="old", device="pack", cell="3"}', values: '0.0004x40'}
      - {series: 'battery_cell_internal_resistance_estimate_ohms{instance="both", device="pack", cell="1"}', values: '0.0004x40'}
      - {series: 'battery_cell_internal_resistance_estimate_ohms{instance="both", device="pack", cell="2"}', values: '0.0008x40'}
      - {series: 'battery_cell_internal_resistance_estimate_ohms{instance="both", device="pack", cell="3"}', values: '0.0004x40'}
      - {series: 'battery_cell_internal_resistance_estimate_ohms{instance="sound", device="pack", cell="1"}', values: '0.01x40'}
      - {series: 'battery_cell_internal_resistance_estimate_ohms{instance="sound", device="pack", cell="2"}', values: '0.011x40'}
      - {series: 'battery_cell_internal_resistance_estimate_ohms{instance="sound", device="pack", cell="3"}', values: '0.013x40'}
      - {series: 'battery_cell_internal_resistance_estimate_ohms{instance="scattered", device="pack", cell="1"}', values: '0.0002x40'}
      - {series: 'battery_cell_internal_resistance_estimate_ohms{instance="scattered", device="pack", cell="2"}', values: '0.0008x40'}
      - {series: 'battery_cell_internal_resistance_estimate_ohms{instance="scattered", device="pack", cell="3"}', values: '0.0004x40'}
      - {series: 'battery_cell_finding{instance="both", device="pack", cell="2", finding="high_resistance", severity="critical"}', values: '_x10 1x30'}
    alert_rule_test:
      - {alertname: BatteryWeakCellResistance, eval_time: 9m, exp_alerts: []}
      - alertname: BatteryWeakCellResistance
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: both, device: pack, cell: 2, severity: critical}
            exp_annotations:
              summary: Cell 2 of pack on both has a high resistance or a loose link
              description: &BatteryWeakCellResistance >-
                With the pack isolated, check and tighten the cell's links. If they are sound, have the cell
                tested and plan to replace it.
      - alertname: BatteryWeakCellResistance
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: both, device: pack, cell: 2, severity: critical}
            exp_annotations:
              summary: Cell 2 of pack on both has a high resistance or a loose link
              description: *BatteryWeakCellResistance
          - exp_labels: {instance: old, device: pack, cell: 2, severity: warning}
            exp_annotations:
              summary: Cell 2 of pack on old has a high resistance or a loose link
              description: *BatteryWeakCellResistance

  - name: a cell's finding keeps its severity, and info raises nothing
    interval: 1m
    input_series:
      - {series: 'battery_finding{instance="a", device="pack", finding="too_little_data", severity="info"}', values: '1x5'}
      - {series: 'battery_cell_finding{instance="a", device="pack", cell="9", finding="self_discharge", severity="info"}', values: '1x5'}
      - {series: 'battery_cell_finding{instance="a", device="pack", bmu="1", cell="1", finding="self_discharge", severity="critical"}', values: '_ 1x2 stale'}
      - {series: 'battery_cell_finding{instance="a", device="pack", bmu="1", cell="2", finding="low_capacity", severity="warning"}', values: '_ 1x2 stale'}
      - {series: 'battery_cell_finding{instance="a", device="pack", bmu="1", cell="3", finding="sensor_stuck", severity="warning"}', values: '_ 1x2 stale'}
      - {series: 'battery_cell_finding{instance="a", device="pack", bmu="1", cell="4", finding="sensor_disconnected", severity="warning"}', values: '_ 1x2 stale'}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 0m, exp_samples: []}
    alert_rule_test:
      - alertname: BatteryCellLosingCharge
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, bmu: 1, cell: 1, severity: critical}
            exp_annotations:
              summary: Cell 1 of pack on a is collapsing
              description: &BatteryCellLosingCharge >-
                Stop charge and discharge now, and keep away: it may overheat.
      - {alertname: BatteryCellLosingCharge, eval_time: 4m, exp_alerts: []}
      - alertname: BatteryCellLowCapacity
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, bmu: 1, cell: 2, severity: warning}
            exp_annotations:
              summary: Cell 2 of pack on a seems to have a low capacity
              description: &BatteryCellLowCapacity >-
                It limits the whole pack. Check its links and let the pack balance. If it still stands out, test
                its capacity and plan to replace it.
      - {alertname: BatteryCellLowCapacity, eval_time: 4m, exp_alerts: []}
      - alertname: BatteryCellSensorStuck
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, bmu: 1, cell: 3, severity: warning}
            exp_annotations:
              summary: The reading of cell 3 of pack on a is stuck
              description: &BatteryCellSensorStuck >-
                The cell is not being watched. Measure it with a meter, and check its sense lead and the BMS.
      - {alertname: BatteryCellSensorStuck, eval_time: 4m, exp_alerts: []}
      - alertname: BatteryCellSensorDisconnected
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: a, device: pack, bmu: 1, cell: 4, severity: warning}
            exp_annotations:
              summary: The sensor of cell 4 of pack on a seems disconnected
              description: &BatteryCellSensorDisconnected >-
                Measure the cell with a meter. If it is like the others, mend its sense lead; if not, stop using
                the pack.
      - {alertname: BatteryCellSensorDisconnected, eval_time: 4m, exp_alerts: []}
