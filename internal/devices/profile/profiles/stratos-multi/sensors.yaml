# What the device tells of its sensors, and of the variables in its slots. A change of sensor changes both.

choices:
  identification_error:
    0: none
    1: last_connected_sensor
    2: not_available
    3: no_sensor_configured
    4: tan_option
    5: information_error
    6: maximum_length
    7: unknown_connection_state

parameters:
  # Each of a sensor's three replies has the connection state, in which 0 is connected, and an error of its own.
  - each: { n: 1..3 }
    group: sensor$n
    read: { command: 185, request: [$n, $key] }
    defaults: { volatile: true }
    fields:
      - { name: connection, key: 2, at: 2, type: u8, choices: { 0: connected, 1: disconnected }, text: Whether the sensor is connected }
      - each:
          - { item: manufacturer, selector: 0, words: manufacturer }
          - { item: order_code, selector: 1, words: order code }
          - { item: serial_number, selector: 2, words: serial number }
        items:
          - name: $item
            key: $selector
            at: 4
            type: latin1
            size: 32
            # Without a sensor, the device may still give the text of the last one.
            when: { at: 2, is: 0, else: no sensor is connected }
            text: The sensor's $words
          - { name: $(item)_error, key: $selector, at: 3, type: u8, choices: identification_error, text: Why the $words is missing or incomplete }

  # The specification leaves open whether the reply starts with the slot's code or with its variable's.
  # A unit and a damping are settings of the keypad. Backups have the PV's already, as pv_unit and pv_damping.
  - each:
      - { slot: pv, code: 246, repeated: true }
      - { slot: sv, code: 247, repeated: false }
      - { slot: tv, code: 248, repeated: false }
      - { slot: qv, code: 249, repeated: false }
    group: variable_info.$slot
    read: { command: 54, request: [$code], echo: 0 }
    defaults: { volatile: true }
    fields:
      - { name: code, at: 0, type: u8, text: The device variable code that the device answers with }
      - { name: serial_number, at: 1, type: u24, text: Serial number of the variable's sensor }
      - { name: unit, at: 4, type: unit, variable: $slot, volatile: $repeated, by_hand: true, text: Unit of the limits and the span }
      - { name: upper_limit, at: 5, type: float, unit_at: 4, variable: $slot, text: Upper limit of the variable's sensor }
      - { name: lower_limit, at: 9, type: float, unit_at: 4, variable: $slot, text: Lower limit of the variable's sensor }
      - { name: damping, at: 13, type: float, unit: s, volatile: $repeated, by_hand: true, text: Time constant of the variable }
      - { name: minimum_span, at: 17, type: float, unit_at: 4, variable: $slot, text: Smallest range allowed }
      - { name: classification, at: 21, type: u8, text: Code of the variable's classification }
      - { name: family, at: 22, type: u8, text: Code of the variable's device family }
      - { name: acquisition_period, at: 23, type: u32, text: "Time between two measurements, which HART counts in 1/32 ms" }
      - { name: properties, at: 27, type: u8, text: "The variable's property bits, as a number" }

dependencies:
  - each: [{ slot: sv }, { slot: tv }, { slot: qv }]
    values: [variable_info.$slot.unit, variable_info.$slot.damping]
    depend_on: assignment.$slot

responses:
  54: { 2: invalid device variable }
  185: { 2: invalid sensor or item }
