# The MemoTrans as a whole: nameplate, start-up, communication statistics, lock and resets.

parameters:
  - group: device
    read: { command: $key, request: [0] }
    defaults: { at: 1, type: latin1 }
    fields:
      - { name: software_version, key: 226, size: 16, text: Software version }
      - { name: serial_number, key: 227, size: 16, text: Serial number }
      - { name: order_code, key: 233, size: 20, text: Order code }
      - { name: extended_order_code, key: 228, size: 20, text: "Extended order code, which on this model repeats the order code" }
      - { name: enp_version, key: 234, size: 16, text: Version of the electronic nameplate }

  - group: device
    read: { command: 231, request: [0] }
    defaults: { volatile: true }
    fields:
      - name: status
        at: 1
        type: u8
        choices: { 0: ok, 1: failure, 2: function_check, 4: maintenance_required, 8: out_of_specification }
        text: The device's status by NE 107
      - { name: top_diagnostic, at: 2, type: u16, text: Number of the diagnostic with the highest priority }

  - group: device.startup
    read: 236
    fields:
      - { name: minimum_voltage, at: 0, type: float, unit: V, text: Least voltage for starting }
      - { name: current, at: 4, type: float, unit: mA, text: Current while starting }
      - { name: time_to_hart, at: 8, type: u16, unit: s, text: Time until the device communicates }
      - { name: minimum_operating_voltage, at: 10, type: float, unit: V, text: Least voltage in operation }
      - { name: multidrop_current, at: 14, type: float, unit: mA, text: Current in multidrop }
      - { name: time_to_values, at: 18, type: u16, unit: s, text: Time until there are measured values }

  - group: statistics
    read: { command: 95, size: 6 }
    defaults: { type: u16, volatile: true }
    fields:
      - { name: requests, at: 0, text: Requests received; starts again after 65535 }
      - { name: responses, at: 2, text: Responses sent; starts again after 65535 }

  - group: statistics.extended
    read: 170
    defaults: { type: u32, volatile: true }
    fields:
      - { name: requests, at: 0, text: Requests received }
      - { name: responses, at: 4, text: Responses sent }
      - { name: parity_errors, at: 8, text: Parity errors }
      - { name: framing_errors, at: 12, text: Framing errors }
      - { name: overrun_errors, at: 16, text: Overrun errors }
      - { name: overflow_errors, at: 20, text: Overflow errors }
      - { name: checksum_errors, at: 24, text: Checksum errors }
      - { name: busy_responses, at: 28, text: Times that the device was busy }

  - group: lock
    read: 76
    defaults: { at: 0, type: u8, choices: no_yes, volatile: true }
    fields:
      - { name: locked, mask: 0x01, text: Whether the device is locked }
      - { name: permanent, mask: 0x02, text: Whether the lock outlasts a restart }
      - { name: by_primary, mask: 0x04, text: Whether the primary master has set the lock }
      - { name: all, mask: 0x08, text: Whether the lock keeps every master from writing }

actions:
  - name: lock
    command: 71
    repeatable: true
    text: Keep the other master from writing, or all masters, or unlock the device
    arguments:
      - { name: mode, at: 0, type: u8, choices: { 0: unlocked, 1: temporary, 2: permanent, 3: all }, text: The lock to set }
  - name: squawk
    command: 72
    role: writer
    repeatable: true
    text: Have the device flash its LEDs green and red
    arguments:
      - { name: mode, at: 0, type: u8, choices: { 0: "off", 1: "on", 2: ten_seconds }, default: ten_seconds, text: How long it flashes }
  - { name: self_test, command: 41, role: writer, repeatable: true, text: "Only acknowledged, as this model has no self-test" }
  - { name: factory_reset, command: 217, request: [2], affects: all, text: Restart the device with the factory's settings }

responses:
  517: { 2: invalid location method, 3: latitude or longitude too large, 4: latitude or longitude too small }

simulation:
  parameters:
    device.software_version: "01.00.00"
    device.serial_number: SIM0000001
    device.order_code: MT201
    device.extended_order_code: MT201
    device.enp_version: "02.02.00"
    device.startup.minimum_voltage: 14
    device.startup.current: 3.6
    device.startup.time_to_hart: 15
    device.startup.minimum_operating_voltage: 14
    device.startup.multidrop_current: 4
    device.startup.time_to_values: 45
  actions:
    factory_reset: { factory: true, restarts: true }
