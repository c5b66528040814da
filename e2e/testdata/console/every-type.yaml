# A model with a parameter of each type, for the console's controls.
model: Every type
match: {type: 0xE1A5}

variables:
  - {name: level, code: 0, text: Level in the tank}
  - {name: temperature, code: 1, text: Temperature of the probe}

standard: {commands: "0-3, 6-9, 11, 13, 18, 20, 22, 38, 48, 50"}

parameters:
  - group: kit
    read: 130
    write: 131
    fields:
      - {name: number, at: 0, type: float, unit: s, min: 0, max: 60, text: A number}
      - {name: integer, at: 4, type: i16, text: A whole number}
      - {name: choice, at: 6, type: u8, choices: {0: flat, 1: conical}, text: A choice}
      - {name: switch, at: 7, type: u8, mask: 0x01, choices: off_on, text: One bit}
      - {name: bits, at: 7, type: u8, mask: 0x0E, text: Three bits}
      - {name: text, at: 8, type: latin1, size: 8, text: A text}
      - {name: packed, at: 16, type: packed, size: 6, text: A packed text}
      - {name: day, at: 22, type: date, text: A date}
      - {name: any_unit, at: 25, type: unit, text: Any unit}
      - {name: listed_unit, at: 26, type: unit, choices: [32, 33], text: A unit of a list}
      - {name: bytes, at: 27, type: bytes, size: 2, text: Two bytes}

actions:
  - name: fill
    command: 140
    text: Fill the tank
    arguments:
      - {name: height, at: 0, type: float, unit: m, text: How high}
      - {name: pace, at: 4, type: u8, choices: {0: slow, 1: fast}, text: How fast}
      - {name: pauses, at: 5, type: u8, default: 3, text: How often to pause}
  - name: flush
    command: 141
    repeatable: true
    end_with: {password: "", valve: closed}
    text: Flush the tank
    arguments:
      - {name: valve, at: 0, type: u8, choices: {0: closed, 1: open}, text: The drain}
      - {name: password, at: 1, type: latin1, size: 8, secret: true, text: The operator's password}

simulation:
  hart: 7
  mapping: [level, temperature]
  variables:
    level: {unit: 45, value: 4.2, swing: 0.3}
    temperature: {unit: 32, value: 18}
  parameters: {kit.number: 8, kit.any_unit: bar}
