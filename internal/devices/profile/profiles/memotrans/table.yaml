# The parameter table in chapter 11 of the MT201's specification. docs/devices/memotrans-table.md
# explains the decisions and lists the rows that are left out.
#
#   read  key          at                         write
#   140   group index  the table's offset plus 1  none: the table lacks the ID that 211 needs
#   213   ID           3                          211, where the table allows it
#   215   ID           5, with the unit at 4      none: the table names 211, which carries no unit
#
# The settings among the rows of 140 are marked by_hand, so that backups hold them.

include:
  - memotrans/labels
  - memotrans/table/simulation
  - memotrans/table/sensor
  - memotrans/table/calibration_setup
  - memotrans/table/monitoring
  - memotrans/table/wear
  - memotrans/table/output
  - memotrans/table/system
  - memotrans/table/sensor_info
  - memotrans/table/calibration

# For the texts of rows that list several units.
define:
  some_temperature_unit: "(°C, °F or K; the reply does not say which)"
  some_conductivity_unit: "(µS, mS or S per cm or m; the reply does not say which)"

choices:
  table_temperature_compensation: { 0: "off", 1: automatic, 2: manual }
  table_calibration_type: { 0: adjustment, 1: calibration }

  table_calibration_record:
    0: current_adjustment
    11: current_calibration
    1: recent_1
    2: recent_2
    3: recent_3
    4: recent_4
    5: recent_5
    6: recent_6
    7: recent_7
    8: recent_8
    9: factory
    10: reference

  # The table gives no label to 13, 14 and 17, and the same one to 1 and 18-20.
  table_calibration_mode:
    { 0: none, 1: numeric_input, 2: one_point, 3: two_point, 4: multipoint, 5: table, 6: sample, 7: zero_point,
      8: air_100_rh, 9: air_saturated_water, 10: air_variable, 11: zero_point_sample, 12: slope_sample,
      15: with_temperature_compensation, 16: without_temperature_compensation,
      18: numeric_input_18, 19: numeric_input_19, 20: numeric_input_20,
      21: factory, 22: test_gas, 23: value_acquisition, 24: three_point }

  # The table labels a buffer with its pH alone. It does not say whose set a code belongs to, so the code tells equal ones apart.
  table_buffer:
    { 0: ph_2_00_code_0, 1: ph_4_00_code_1, 2: ph_7_00_code_2, 41: ph_9_00_code_41, 3: ph_9_22_code_3, 4: ph_10_00_code_4, 42: ph_12_00_code_42,
      5: ph_2_00_code_5, 6: ph_4_01_code_6, 7: ph_7_00_code_7, 8: ph_9_21_code_8,
      9: ph_1_68_code_9, 10: ph_4_01_code_10, 11: ph_6_86_code_11, 12: ph_9_18_code_12,
      13: ph_1_09_code_13, 14: ph_3_06_code_14, 15: ph_4_65_code_15, 16: ph_6_79_code_16, 17: ph_9_23_code_17, 18: ph_12_75_code_18,
      19: ph_2_00_code_19, 20: ph_4_01_code_20, 21: ph_6_98_code_21, 22: ph_8_95_code_22, 23: ph_12_00_code_23,
      28: ph_1_09_code_28, 29: ph_1_68_code_29, 30: ph_2_00_code_30, 31: ph_3_06_code_31, 32: ph_4_01_code_32,
      33: ph_5_00_code_33, 34: ph_6_00_code_34, 35: ph_7_00_code_35, 36: ph_8_00_code_36, 37: ph_9_21_code_37,
      38: ph_10_01_code_38, 39: ph_11_00_code_39, 40: ph_12_00_code_40,
      24: disabled_24, 25: disabled_25, 26: disabled_26, 27: disabled_27 }

  # The table's own unit codes, which are not HART's: those of the quantities that command 215 reads.
  table_units:
    { 0: "", 20: °C, 21: K, 22: °F, 24: nA, 28: µS/m, 29: µS/cm, 30: mS/m, 31: mS/cm, 33: S/m, 34: Ω, 37: MΩ,
      39: µs, 50: pH, 54: mV, 56: "%", 61: kΩ·m, 64: kΩ·cm, 65: MΩ·cm, 69: mg/l, 73: S/cm, 94: hPa, 95: "%SAT",
      97: ppm, 98: ppb, 100: µg/l, 105: rH, 108: vol%, 109: ppmVol }
