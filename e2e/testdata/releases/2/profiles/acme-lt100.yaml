model: Acme LT100
match: {type: 0xE1A5}      # the first four digits of the device's ID, as `hartgate scan` shows it

variables:
  - {name: level, code: 0, text: Level in the tank}
  - {name: temperature, code: 1, text: Temperature of the probe}

diagnostics:
  - {byte: 0, bit: 2, code: echo_lost, text: The echo is lost, category: F}

parameters:
  - group: tank
    read: 130
    write: 131
    fields:
      - {name: height, at: 0, type: float, unit: m, min: 0.5, max: 30, text: Height of the tank}
      - {name: shape, at: 4, type: u8, choices: {0: flat, 1: conical}, text: Shape of its bottom}

simulation:                # only for trying the profile without the device
  hart: 7
  mapping: [level, temperature]
  variables:
    level: {unit: 45, value: 4.2, swing: 0.3}
    temperature: {unit: 32, value: 18}
  parameters: {tank.height: 8}
  status: "04"
