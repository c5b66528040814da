# Application / Sensor / Extended setup / Diagnostic settings: the limits for hours and cycles.
# Where two rows differ in nothing but their place, the second has its group index, and if need be its offset, in its name.

parameters:
  - group: wear.hours
    read: { command: 140, request: [40] }
    defaults: { by_hand: true }
    fields:
      - { name: enabled, at: 15, type: u16, choices: off_on, text: Whether the limits of the operating hours apply }
  - group: wear.hours
    read: { command: 140, request: [$key] }
    defaults: { type: float, unit: h, by_hand: true }
    fields:
      - { name: total, key: 29, at: 9, text: Limit of the operating time }
      - { name: above_80c, key: 29, at: 17, text: Limit of the time above 80 °C }
      - { name: above_100c, key: 29, at: 13, text: Limit of the time above 100 °C }
      - { name: above_40c_43, key: 43, at: 1, text: "Limit of the time above 40 °C, for a sensor type that is not named" }
      - { name: above_80c_43, key: 43, at: 5, text: "Limit of the time above 80 °C, for a sensor type that is not named" }
      - { name: ph.below_minus_300mv, key: 5, at: 5, text: Limit of the time below -300 mV }
      - { name: ph.above_300mv, key: 5, at: 1, text: Limit of the time above 300 mV }
      - { name: oxygen.below_5c, key: 1, at: 21, text: Limit of the time below 5 °C }
      - each: [{ t: 5, at: 17 }, { t: 30, at: 1 }, { t: 40, at: 9 }, { t: 120, at: 25 }]
        items:
          - { name: oxygen.above_$(t)c, key: 1, at: $at, text: Limit of the time above $t °C }
      - each: [{ i: 15, at: 29 }, { i: 30, at: 5 }, { i: 50, at: 13 }, { i: 160, at: 33 }]
        items:
          - { name: oxygen.above_$(i)na, key: 1, at: $at, text: Limit of the time above $i nA }
      - { name: conductivity.below_5c, key: 8, at: 25, text: Limit of the time below 5 °C }
      - { name: conductivity.above_80c_below_100ns, key: 8, at: 21, text: Limit of the time above 80 °C and below 100 nS/cm }
      - each: [{ t: 120, at: 5 }, { t: 125, at: 9 }, { t: 140, at: 13 }, { t: 150, at: 17 }]
        items:
          - { name: conductivity.above_$(t)c, key: 8, at: $at, text: Limit of the time above $t °C }

  - group: wear
    read: { command: 140, request: [$key] }
    defaults: { type: float, by_hand: true }
    fields:
      - each:
          - { count: cip_cycles.oxygen, index: 24, at: 5, of: an oxygen sensor's cleanings }
          - { count: autoclavings, index: 24, at: 17, of: the sensor's autoclavings }
          - { count: cap.calibrations, index: 4, at: 1, of: the cap's calibrations }
          - { count: cap.sterilizations, index: 4, at: 7, of: the cap's sterilizations }
          - { count: cap.cip_cycles, index: 24, at: 11, of: the cap's cleanings }
          - { count: cap.autoclavings, index: 24, at: 23, of: the cap's autoclavings }
        items:
          - { name: $count.enabled, key: $index, at: $at, type: u16, choices: off_on, text: Whether the number of $of is checked }
          - { name: $count.warning, key: $index, at: $(at + 2), text: Warning limit for the number of $of }
      - { name: cap.calibrations.warning_4_28, key: 4, at: 29, text: "Warning limit for the number of the cap's calibrations, for another sensor type" }
      - { name: cap.sterilizations.warning_4_32, key: 4, at: 33, text: "Warning limit for the number of the cap's sterilizations, for another sensor type" }
      - { name: sterilizations.enabled, key: 40, at: 1, type: u16, choices: off_on, text: Whether the number of sterilizations is checked }
      - { name: sterilizations.warning, key: 29, at: 21, text: Warning limit for the number of sterilizations }
      - { name: sterilizations.warning_4_36, key: 4, at: 37, text: "Warning limit for the number of sterilizations, for another sensor type" }

  - group: wear
    read: { command: 213, request: [u16 $key, 0] }
    write: 211
    defaults: { at: 3, type: float }
    fields:
      - each: [{ sensor: ph, id: 4218, a: a pH }, { sensor: conductivity, id: 6195, a: a conductivity }]
        items:
          - { name: cip_cycles.$sensor.enabled, key: $id, type: u16, choices: off_on, text: Whether the number of $a sensor's cleanings is checked }
          - { name: cip_cycles.$sensor.warning, key: $(id + 1), text: Warning limit for the number of $a sensor's cleanings }
      - { name: cap.hours.enabled, key: 8300, type: u16, choices: off_on, text: Whether the limits of the cap's operating hours apply }
      - { name: cap.hours.total, key: 8301, unit: h, text: Limit of the cap's operating time }
      - { name: cap.hours.below_5c, key: 8302, unit: h, text: Limit of the cap's time below 5 °C }
      - each: { i: 1..3 }
        items:
          - { name: cap.hours.above_$(40*i)c, key: $(8302 + i), unit: h, text: Limit of the cap's time above $(40*i) °C }

simulation:
  parameters:
    wear.hours.total: 10000
    wear.sterilizations.warning: 50
