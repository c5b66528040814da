# Calibration data and product calibration of the CondI models.

include: [stratos-pro/calibration]

# The replies carry unit codes too, but each value has only one possible unit.
parameters:
  - group: calibration
    read: { command: 179, request: [0] }
    defaults: { type: float, volatile: true }
    fields:
      - { name: cell_factor, at: 3, unit: 1/cm, text: Cell factor from the latest calibration }
      - { name: zero, at: 8, unit: µS, text: Zero from the latest calibration }
      - { name: sample, read: { command: 177, request: [0] }, at: 2, unit: mS/cm, text: "The value stored for a product calibration, if there is one" }
      - name: product_result
        read: { command: 192, request: [0] }
        at: 1
        type: u8
        choices: { 0: success, 1: failure, 2: busy }
        text: Outcome of the latest product calibration over HART

  - group: calibration_values
    read: { command: 188, request: [$key] }
    defaults: { at: 2, type: float, volatile: true }
    fields:
      - { name: cell_factor, key: 0, unit: 1/cm, text: Cell factor of the sensor }
      - { name: zero, key: 1, unit: µS, text: Zero of the sensor }

actions:
  # No results: the reply repeats the reference, but whether at byte 1 or 2 is in doubt.
  - name: finish_product_calibration
    command: 178
    reports: pv
    request: [0, 0]
    role: admin
    text: "Product calibration, step 2: adjust the sensor to the sample's true value; calibration.product_result has the outcome"
    arguments:
      - { name: reference, at: 2, type: float, unit: mS/cm, text: The true conductivity of the sample }

simulation:
  parameters:
    calibration.cell_factor: 1.98
    calibration.zero: 0.4
    calibration_values.cell_factor: 1.98
    calibration_values.zero: 0.4
  actions:
    start_product_calibration: { sets: { calibration.sample: 48.2 }, status: [{ byte: 5, mask: 0x02, to: 1 }] }
    finish_product_calibration:
      sets: { calibration.result: good, calibration.product_result: success, calibration.cell_factor: 1.99, calibration_values.cell_factor: 1.99 }
      status: [{ byte: 5, mask: 0x02, to: 0 }]
