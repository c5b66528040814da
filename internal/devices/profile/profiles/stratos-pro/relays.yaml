# The contacts, which only the A411 and A401 have.
# Needs the choices "channel", "limit_channel" and "wash_mode".

choices:
  contact: { 0: normally_open, 1: normally_closed }

parameters:
  - each: [{ set: a, selector: 0 }, { set: b, selector: 1 }]
    group: relays.$set
    read: { command: 163, request: [$selector] }
    write: 164
    fields:
      - { name: mode, at: 1, type: u8, choices: { 0: limits, 1: controller }, text: What the two relays serve as }

  - each:
      - { limit: limit1.a, selector: 0 }
      - { limit: limit1.b, selector: 1 }
      - { limit: limit2.a, selector: 2 }
      - { limit: limit2.b, selector: 3 }
    group: $limit
    read: { command: 165, request: [$selector] }
    write: 166
    fields:
      - { name: channel, at: 1, type: u8, choices: limit_channel, text: What the relay monitors }
      - { name: function, at: 2, type: u8, choices: { 0: low, 1: high }, text: Whether the level is a lower or an upper limit }
      - { name: contact, at: 3, type: u8, choices: contact, text: The contact at rest }
      - { name: level, at: 4, type: float, text: "Switching point, in the channel's unit" }
      - { name: hysteresis, at: 8, type: float, text: "Hysteresis, in the channel's unit" }
      - { name: delay, at: 12, type: float, unit: s, text: Delay before the relay switches }

  - each: [{ set: a, selector: 0 }, { set: b, selector: 1 }]
    group: controller.$set
    read: { command: 167, request: [$selector] }
    write: 168
    defaults: { type: float }
    fields:
      - { name: channel, at: 1, type: u8, choices: channel, text: What is controlled }
      - { name: type, at: 2, type: u8, choices: { 0: pulse_length, 1: pulse_frequency }, text: What the controller varies }
      - { name: pulse_length, at: 3, unit: s, text: Pulse length for the type pulse_length }
      - { name: pulse_frequency, at: 7, unit: 1/min, text: Pulse frequency for the type pulse_frequency }
      - { name: setpoint, at: 11, text: "Setpoint, in the channel's unit" }
      - { name: dead_band, at: 15, text: "Dead band, in the channel's unit" }
      - { name: p_gain, at: 19, unit: "%", text: Proportional gain }
      - { name: i_time, at: 23, unit: s, text: Integral time }
      - { name: d_time, at: 27, unit: s, text: Derivative time }
      - { name: hold_mode, at: 31, type: u8, choices: { 0: "off", 3: last }, text: The controller's output during hold }

  - group: wash
    read: 171
    write: 172
    fields:
      - { name: mode, at: 0, type: u8, choices: wash_mode, text: Whether the contact starts a wash or signals the parameter set }
      - { name: cycle, at: 1, type: float, unit: h, text: Time between washes }
      - { name: time, at: 5, type: float, unit: s, text: Length of a wash }
      - { name: contact, at: 9, type: u8, choices: contact, text: The contact at rest }

# No command gives the unit of these values.
dependencies:
  - each:
      - { group: limit1.a, point: level, band: hysteresis }
      - { group: limit1.b, point: level, band: hysteresis }
      - { group: limit2.a, point: level, band: hysteresis }
      - { group: limit2.b, point: level, band: hysteresis }
      - { group: controller.a, point: setpoint, band: dead_band }
      - { group: controller.b, point: setpoint, band: dead_band }
    items:
      - { values: [$group.$point, $group.$band], depend_on: $group.channel }
      - { values: [$group.$point, $group.$band], depend_on: sensor.temperature_unit, while: { $group.channel: temperature } }

simulation:
  parameters:
    - each: [{ set: a }, { set: b }]
      items:
        - each: [{ n: 1, function: low, level: 4 }, { n: 2, function: high, level: 10 }]
          limit$n.$set.function: $function
          limit$n.$set.level: $level
          limit$n.$set.hysteresis: 0.5
          limit$n.$set.delay: 10
        - controller.$set.pulse_length: 10
          controller.$set.pulse_frequency: 60
          controller.$set.setpoint: 7
          controller.$set.dead_band: 1
          controller.$set.p_gain: 100
          controller.$set.hold_mode: last
    - wash.cycle: 24
      wash.time: 60
