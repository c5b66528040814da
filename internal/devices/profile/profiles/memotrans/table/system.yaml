# System / System information, and System / Device management.

parameters:
  - group: system
    read: { command: 213, request: [u16 $key, 0] }
    write: 211
    defaults: { at: 3 }
    fields:
      - { name: tag, key: 199, type: latin1, size: 32, restore: identity, text: Tag of the transmitter }
      - { name: squawk, key: 91, type: u16, choices: { 0: "off", 1: once, 2: "on" }, moves: true, role: admin, restore: never, text: Has the transmitter show itself }

  - group: system
    read: { command: 213, request: [u16 $key, 0] }
    defaults: { at: 3, type: latin1 }
    fields:
      - { name: order_code, key: 12, size: 32, text: Order code of the transmitter }
      - { name: extended_order_code, key: 282, size: 32, text: Extended order code of the transmitter }
      - { name: serial_number, key: 183, size: 20, text: Serial number of the transmitter }
      - { name: software_version, key: 184, size: 20, text: Software version of the transmitter }
      - { name: hardware_version, key: 185, size: 20, text: Hardware version of the transmitter }

  - group: system.hart
    read: { command: 140, request: [11] }
    defaults: { type: u8 }
    fields:
      - { name: bus_address, at: 7, restore: identity, text: "Poll address, which is written as poll_address" }
      - { name: unique_id, at: 9, type: u32, text: Unique ID }
      - { name: manufacturer_id, at: 5, text: Manufacturer ID }
      - { name: device_type, at: 2, type: u16, text: Device type }
      - { name: device_revision, at: 1, text: Device revision }
      - { name: software_revision, at: 8, text: Software revision }

  - group: system.hart
    read: { command: 140, request: [21] }
    defaults: { type: u32, volatile: true }
    fields:
      - { name: configuration_changes, at: 1, type: u16, text: Configuration change counter }
      - { name: valid_frames, at: 23, text: Valid frames }
      - { name: invalid_frames, at: 19, text: Invalid frames }
      - { name: parity_errors, at: 15, text: Parity errors }
      - { name: framing_errors, at: 11, text: Framing errors }
      - { name: checksum_errors, at: 7, text: Checksum errors }
      - { name: busy, at: 3, text: Times that the transmitter was busy }

  - group: system.sensor_link
    read: { command: 140, request: [12] }
    defaults: { type: u32, volatile: true }
    fields:
      - { name: transfers, at: 1, text: Transfers between transmitter and sensor }
      - { name: failures, at: 5, text: Failures between transmitter and sensor }
      - { name: losses, at: 9, text: Times that the sensor was lost }

simulation:
  parameters:
    system.order_code: MT201
    system.hart.manufacturer_id: 97
    system.hart.device_type: 25038
    system.hart.device_revision: 4
