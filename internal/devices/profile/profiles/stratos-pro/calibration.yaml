# What the calibration of all Stratos Pro has in common.

parameters:
  - group: calibration
    defaults: { volatile: true }
    fields:
      - { name: result, read: { command: 179, request: [0] }, at: 1, type: u8, choices: sensoface, text: Sensoface's rating of the latest calibration }
      - { name: date, read: 191, at: 0, type: latin1, size: 8, text: "Date of the latest calibration, as dd.mm.yy" }

actions:
  # Not repeatable: a second request would replace the sample with a later one.
  - { name: start_product_calibration, command: 176, request: [0], role: admin, text: "Product calibration, step 1: store the present value as the sample" }

simulation:
  parameters:
    calibration.date: 12.01.26
