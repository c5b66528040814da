# Calibration data, product calibration and sensor service of the pH models.

include: [stratos-pro/calibration]

# The replies carry unit codes too, but each value has only one possible unit.
parameters:
  - group: calibration
    read: { command: 179, request: [0] }
    defaults: { type: float, volatile: true }
    fields:
      - { name: slope, at: 3, unit: "%", text: Slope from the latest calibration }
      - { name: zero, at: 8, unit: mV, text: Zero from the latest calibration }
      - { name: sample, read: { command: 177, request: [0] }, at: 1, unit: pH, text: "The value stored for a product calibration, if there is one" }

  - group: calibration_values
    read: { command: 188, request: [$key] }
    defaults: { at: 2, type: float, volatile: true }
    fields:
      - { name: zero, key: 0, unit: mV, text: Zero of the sensor }
      - { name: slope, key: 1, unit: "%", text: Slope of the sensor }
      - { name: isfet_offset, key: 2, unit: mV, text: Offset of an ISFET sensor }
      - { name: next_calibration, key: 3, unit: h, text: Time until the next calibration }

actions:
  - name: finish_product_calibration
    command: 178
    reports: pv
    request: [0, 0]
    role: admin
    text: "Product calibration, step 2: adjust the sensor to the sample's true value"
    arguments:
      - { name: reference, at: 2, type: float, unit: pH, text: The true value of the sample }
    results:
      - { name: reference, at: 2, type: float, unit: pH }
  # The specification numbers the only byte of these requests 1.
  - { name: reset_maintenance_timer, command: 198, request: [0], role: admin, repeatable: true, text: Restart the sensor's time to maintenance (TTM) }
  - { name: count_autoclave_cycle, command: 198, request: [1], role: admin, text: Add one to the sensor's autoclave counter }

simulation:
  parameters:
    calibration.slope: 98.5
    calibration.zero: -4.2
    calibration_values.slope: 98.5
    calibration_values.zero: -4.2
    calibration_values.next_calibration: 96
  actions:
    start_product_calibration: { sets: { calibration.sample: 7.02 }, status: [{ byte: 5, mask: 0x02, to: 1 }] }
    finish_product_calibration:
      sets: { calibration.result: good, calibration.zero: -3.1, calibration_values.zero: -3.1, calibration_values.next_calibration: 168 }
      status: [{ byte: 5, mask: 0x02, to: 0 }]
