# Diagnostics / Simulation.

parameters:
  - group: simulation
    read: { command: 140, request: [13] }
    defaults: { type: u16, restore: never }
    fields:
      - { name: current.enabled, at: 5, choices: off_on, text: Whether the loop current is simulated }
      - { name: current.value, at: 1, type: float, unit: mA, text: Simulated loop current }
      - { name: measurement.enabled, at: 7, choices: off_on, text: Whether a measured value is simulated }
      - { name: temperature.enabled, at: 9, choices: off_on, text: Whether the temperature is simulated }

  - group: simulation
    read: { command: 213, request: [u16 $key, 0] }
    write: 211
    defaults: { at: 3, type: u16, role: admin, restore: never }
    fields:
      - name: ph.quantity
        key: 4206
        choices: { 0: ph, 1: raw_ph, 2: isfet_leakage_current, 3: glass_impedance, 4: reference_impedance, 5: orp_mv, 6: orp_percent, 7: rh }
        text: What is simulated of a pH or ORP sensor
      - name: oxygen.quantity
        key: 8271
        choices: { 0: partial_pressure, 1: saturation, 2: concentration_liquid, 3: concentration_gas, 4: raw_na, 5: raw_us }
        text: What is simulated of an oxygen sensor
      - name: conductivity.quantity
        key: 6191
        choices: { 0: conductivity, 1: resistivity, 2: raw_conductivity }
        text: What is simulated of a conductivity sensor

  # The table names 211 for writing, but not the unit in which it takes the value. 216 has a unit, but no row names it.
  - group: simulation
    read: { command: 215, request: [u16 $key, 0] }
    defaults: { at: 5, type: float, unit_at: 4, unit_table: table_units, restore: never }
    fields:
      - { name: ph.value, key: 4208, text: Simulated value of a pH or ORP sensor }
      - { name: oxygen.value, key: 8286, text: Simulated value of an oxygen sensor }
      - { name: conductivity.value, key: 6192, text: Simulated value of a conductivity sensor }
      - { name: temperature.value, key: 69, text: Simulated temperature }

simulation:
  parameters:
    simulation.current.value: 4
    simulation.ph.value: 7
    simulation.temperature.value: 25
