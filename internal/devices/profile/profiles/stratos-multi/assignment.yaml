# Which variable is in which slot. The choices are the names in variables.yaml.

standard:
  omit: [assignment]

choices:
  # Those that the specification allows as the PV
  pv_variables: &pv_variables {
    0: sensor1.temperature, 1: sensor1.ph, 2: sensor1.orp, 3: sensor1.ph_voltage, 4: sensor1.rh,
    5: sensor1.glass_impedance, 11: sensor1.saturation_air, 12: sensor1.saturation_o2, 13: sensor1.oxygen_in_liquid,
    14: sensor1.oxygen_in_gas, 16: sensor1.partial_pressure, 24: sensor1.conductivity, 25: sensor1.salinity,
    26: sensor1.concentration, 27: sensor1.resistivity, 28: sensor1.usp, 29: sensor1.tds,
    44: sensor2.temperature, 45: sensor2.ph, 46: sensor2.orp, 47: sensor2.ph_voltage, 48: sensor2.rh,
    49: sensor2.glass_impedance, 55: sensor2.saturation_air, 56: sensor2.saturation_o2, 57: sensor2.oxygen_in_liquid,
    58: sensor2.oxygen_in_gas, 60: sensor2.partial_pressure, 68: sensor2.conductivity, 69: sensor2.salinity,
    70: sensor2.concentration, 71: sensor2.resistivity, 72: sensor2.usp, 73: sensor2.tds,
    88: sensor3.temperature, 89: sensor3.conductivity, 90: sensor3.salinity, 91: sensor3.concentration,
    92: sensor3.resistivity, 93: sensor3.usp, 94: sensor3.tds,
    109: calc1.temperature_difference, 110: calc1.ph_difference, 111: calc1.ph_voltage_difference,
    112: calc1.orp_difference, 113: calc1.saturation_air_difference, 114: calc1.saturation_o2_difference,
    115: calc1.oxygen_in_liquid_difference, 116: calc1.oxygen_in_gas_difference, 117: calc1.conductivity_difference,
    118: calc1.resistivity_difference, 119: calc1.ratio, 120: calc1.passage, 121: calc1.rejection,
    122: calc1.deviation, 123: calc1.alkali_concentration, 124: calc1.ph, 125: calc1.degassed_conductivity,
    128: calc2.temperature_difference, 129: calc2.ph_difference, 130: calc2.ph_voltage_difference,
    131: calc2.orp_difference, 132: calc2.saturation_air_difference, 133: calc2.saturation_o2_difference,
    134: calc2.oxygen_in_liquid_difference, 135: calc2.oxygen_in_gas_difference, 136: calc2.conductivity_difference,
    137: calc2.resistivity_difference, 138: calc2.ratio, 139: calc2.passage, 140: calc2.rejection,
    141: calc2.deviation, 142: calc2.alkali_concentration, 143: calc2.ph, 144: calc2.degassed_conductivity,
  }
  other_variables: &other_variables {
    6: sensor1.reference_impedance, 7: sensor1.ph_zero, 8: sensor1.ph_slope, 9: sensor1.isfet_operating_point,
    10: sensor1.orp_offset, 15: sensor1.oxygen_current, 17: sensor1.oxygen_current_25c, 18: sensor1.process_pressure,
    19: sensor1.oxygen_impedance, 20: sensor1.oxygen_zero, 21: sensor1.oxygen_slope,
    22: sensor1.stern_volmer_constant, 23: sensor1.phase_angle, 30: sensor1.conductance, 31: sensor1.cell_constant,
    32: sensor1.conductance_zero, 33: sensor1.sensoface, 34: sensor1.calibration_timer,
    35: sensor1.remaining_lifetime, 36: sensor1.wear, 37: sensor1.operating_time, 38: sensor1.sip_cycles,
    39: sensor1.cip_cycles, 40: sensor1.autoclaving_cycles,
    50: sensor2.reference_impedance, 51: sensor2.ph_zero, 52: sensor2.ph_slope, 53: sensor2.isfet_operating_point,
    54: sensor2.orp_offset, 59: sensor2.oxygen_current, 61: sensor2.oxygen_current_25c, 62: sensor2.process_pressure,
    63: sensor2.oxygen_impedance, 64: sensor2.oxygen_zero, 65: sensor2.oxygen_slope,
    66: sensor2.stern_volmer_constant, 67: sensor2.phase_angle, 74: sensor2.conductance, 75: sensor2.cell_constant,
    76: sensor2.conductance_zero, 77: sensor2.sensoface, 78: sensor2.calibration_timer,
    79: sensor2.remaining_lifetime, 80: sensor2.wear, 81: sensor2.operating_time, 82: sensor2.sip_cycles,
    83: sensor2.cip_cycles, 84: sensor2.autoclaving_cycles,
    95: sensor3.conductance, 96: sensor3.cell_constant, 97: sensor3.conductance_zero, 98: sensor3.sensoface,
    99: sensor3.calibration_timer, 100: sensor3.remaining_lifetime, 101: sensor3.wear, 102: sensor3.operating_time,
    103: sensor3.sip_cycles, 104: sensor3.cip_cycles, 105: sensor3.autoclaving_cycles,
    126: calc1.remaining_capacity, 127: calc1.remaining_time,
    145: calc2.remaining_capacity, 146: calc2.remaining_time,
    147: flow, 148: current_input,
  }
  slot_variables:
    <<: [*pv_variables, *other_variables]
    250: not_used

parameters:
  - group: assignment
    read: 50
    write: 51
    defaults: { type: u8, choices: slot_variables }
    fields:
      - name: pv
        at: 0
        choices: pv_variables
        affects: [pv_unit, pv_upper_range, pv_lower_range]
        text: The primary variable, which the loop current follows
      - { name: sv, at: 1, text: The secondary variable }
      - { name: tv, at: 2, text: The tertiary variable }
      - { name: qv, at: 3, text: The quaternary variable }

responses:
  51: { 2: invalid choice of variable }
