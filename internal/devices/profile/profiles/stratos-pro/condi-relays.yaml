# The contacts of the A401 CondI, whose channel "conductivity" is whatever the device is set to measure.

include: [stratos-pro/relays]

dependencies:
  - each:
      - { group: limit1.a, point: level, band: hysteresis }
      - { group: limit1.b, point: level, band: hysteresis }
      - { group: limit2.a, point: level, band: hysteresis }
      - { group: limit2.b, point: level, band: hysteresis }
      - { group: controller.a, point: setpoint, band: dead_band }
      - { group: controller.b, point: setpoint, band: dead_band }
    values: [$group.$point, $group.$band]
    depend_on: [sensor.measuring_mode, sensor.measuring_range]
    while: { $group.channel: conductivity }
