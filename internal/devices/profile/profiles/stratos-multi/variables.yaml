# The device variables. The standard table gives units 170 and 173 by classification:
# 170 is MΩ in class 85, nA in class 84 and mg/L in class 73, and 173 is MΩ·cm in class 85.

units:
  240: { symbol: ppt, ucum: "[pptr]" }
  242: rH
  243: mV/pH
  244: { symbol: g/kg, ucum: g/kg }
  245: { symbol: 1/cm, ucum: /cm }

labels: { calc1: calculation 1, calc2: calculation 2, o2: O₂, stern_volmer_constant: Stern-Volmer constant }

variables:
  # Channels IA and IIA take any sensor. Channel IIB measures only conductivity.
  - each: [{ s: sensor1, base: 0 }, { s: sensor2, base: 44 }, { s: sensor3, base: 88 }]
    items:
      - { name: $s.temperature, code: $base, class: 64, text: Temperature }

  - each: [{ s: sensor1, base: 0 }, { s: sensor2, base: 44 }]
    items:
      # pH and ORP
      - { name: $s.ph, code: $(base + 1), class: 81, text: pH value }
      - { name: $s.orp, code: $(base + 2), class: 83, text: Redox voltage }
      - { name: $s.ph_voltage, code: $(base + 3), class: 83, text: Voltage of the pH electrode }
      - { name: $s.rh, code: $(base + 4), class: 81, text: rH value }
      - { name: $s.glass_impedance, code: $(base + 5), class: 85, text: Impedance of the glass electrode }
      - { name: $s.reference_impedance, code: $(base + 6), class: 85, text: Impedance of the reference electrode }
      - { name: $s.ph_zero, code: $(base + 7), class: 81, text: Zero point of the pH sensor }
      - { name: $s.ph_slope, code: $(base + 8), class: 0, text: Slope of the pH sensor }
      - { name: $s.isfet_operating_point, code: $(base + 9), class: 83, text: Operating point of the ISFET sensor }
      - { name: $s.orp_offset, code: $(base + 10), class: 83, text: Offset of the redox voltage }
      # Oxygen
      - { name: $s.saturation_air, code: $(base + 11), class: 111, text: "Oxygen saturation, in % air" }
      - { name: $s.saturation_o2, code: $(base + 12), class: 111, text: "Oxygen saturation, in % O₂" }
      - { name: $s.oxygen_in_liquid, code: $(base + 13), class: 73, text: Oxygen concentration in a liquid }
      - { name: $s.oxygen_in_gas, code: $(base + 14), class: 88, text: Oxygen concentration in a gas }
      - { name: $s.oxygen_current, code: $(base + 15), class: 84, text: Current of the oxygen sensor }
      - { name: $s.partial_pressure, code: $(base + 16), class: 65, text: Partial pressure of oxygen }
      - { name: $s.oxygen_current_25c, code: $(base + 17), class: 84, text: Current of the oxygen sensor at 25 °C }
      - { name: $s.process_pressure, code: $(base + 18), class: 65, text: Process pressure }
      - { name: $s.oxygen_impedance, code: $(base + 19), class: 85, text: Impedance of the oxygen sensor }
      - { name: $s.oxygen_zero, code: $(base + 20), class: 84, text: Zero point of the oxygen sensor }
      - { name: $s.oxygen_slope, code: $(base + 21), class: 84, text: Slope of the oxygen sensor }
      - { name: $s.stern_volmer_constant, code: $(base + 22), class: 0, text: Stern-Volmer constant of the optical oxygen sensor }
      - { name: $s.phase_angle, code: $(base + 23), class: 86, text: Phase angle of the optical oxygen sensor }

  - each: [{ s: sensor1, base: 24 }, { s: sensor2, base: 68 }, { s: sensor3, base: 89 }]
    items:
      # Conductivity
      - { name: $s.conductivity, code: $base, class: 87, text: Conductivity }
      - { name: $s.salinity, code: $(base + 1), class: 90, text: Salinity }
      - { name: $s.concentration, code: $(base + 2), class: 90, text: "Concentration, from conductivity" }
      - { name: $s.resistivity, code: $(base + 3), class: 85, text: Resistivity }
      - { name: $s.usp, code: $(base + 4), class: 87, text: USP value }
      - { name: $s.tds, code: $(base + 5), class: 73, text: Total dissolved solids }
      - { name: $s.conductance, code: $(base + 6), class: 87, text: Conductance }
      - { name: $s.cell_constant, code: $(base + 7), class: 0, text: Cell constant }
      - { name: $s.conductance_zero, code: $(base + 8), class: 87, text: Zero point of the conductivity sensor }
      # The state of any sensor
      - { name: $s.sensoface, code: $(base + 9), class: 0, text: "Sensoface, the device's rating of the sensor" }
      - { name: $s.calibration_timer, code: $(base + 10), class: 70, text: Calibration timer }
      - { name: $s.remaining_lifetime, code: $(base + 11), class: 70, text: Remaining lifetime of the sensor }
      - { name: $s.wear, code: $(base + 12), class: 0, text: Wear of the sensor }
      - { name: $s.operating_time, code: $(base + 13), class: 70, text: Operating time of the sensor }
      - { name: $s.sip_cycles, code: $(base + 14), class: 0, text: Count of sterilisations in place }
      - { name: $s.cip_cycles, code: $(base + 15), class: 0, text: Count of cleanings in place }
      - { name: $s.autoclaving_cycles, code: $(base + 16), class: 0, text: Count of autoclavings }

  # Calculation blocks CI and CII
  - each: [{ c: calc1, base: 109 }, { c: calc2, base: 128 }]
    items:
      - name: $c.temperature_difference
        code: $base
        class: 64
        # UCUM's Cel and [degF] are points on a scale, so converting a difference by them would add an offset.
        units: { 32: { symbol: °C, ucum: K }, 33: { symbol: °F, ucum: "[degR]" } }
        text: Difference in temperature
      - { name: $c.ph_difference, code: $(base + 1), class: 81, text: Difference in pH value }
      - { name: $c.ph_voltage_difference, code: $(base + 2), class: 83, text: Difference in pH voltage }
      - { name: $c.orp_difference, code: $(base + 3), class: 81, text: Difference in redox voltage }
      - { name: $c.saturation_air_difference, code: $(base + 4), class: 111, text: "Difference in oxygen saturation, in % air" }
      - { name: $c.saturation_o2_difference, code: $(base + 5), class: 111, text: "Difference in oxygen saturation, in % O₂" }
      - { name: $c.oxygen_in_liquid_difference, code: $(base + 6), class: 73, text: Difference in oxygen concentration in a liquid }
      - { name: $c.oxygen_in_gas_difference, code: $(base + 7), class: 88, text: Difference in oxygen concentration in a gas }
      - { name: $c.conductivity_difference, code: $(base + 8), class: 87, text: Difference in conductivity }
      - { name: $c.resistivity_difference, code: $(base + 9), class: 85, text: Difference in resistivity }
      - { name: $c.ratio, code: $(base + 10), class: 0, text: Ratio of two conductivities }
      - { name: $c.passage, code: $(base + 11), class: 0, text: "Passage, from two conductivities" }
      - { name: $c.rejection, code: $(base + 12), class: 0, text: "Rejection, from two conductivities" }
      - { name: $c.deviation, code: $(base + 13), class: 0, text: Deviation between two conductivities }
      - { name: $c.alkali_concentration, code: $(base + 14), class: 90, text: Concentration of the alkalising agent }
      - { name: $c.ph, code: $(base + 15), class: 81, text: "pH value, from conductivity" }
      - { name: $c.degassed_conductivity, code: $(base + 16), class: 87, text: Degassed conductivity }
      - { name: $c.remaining_capacity, code: $(base + 17), class: 111, text: Remaining capacity }
      - { name: $c.remaining_time, code: $(base + 18), class: 70, text: Remaining time }

  - { name: flow, code: 147, class: 66, text: Flow }
  - { name: current_input, code: 148, class: 84, text: Current at the current input }
  - { name: percent_of_range, code: 244, class: 0, text: The PV in percent of its range }
  - { name: loop_current, code: 245, class: 0, text: Loop current }
