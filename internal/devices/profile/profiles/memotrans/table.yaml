# The parameter table in chapter 11 of the MT201's specification. docs/devices/memotrans-table.md
# explains the decisions and lists the rows that are left out.
#
#   read  key          at                         write
#   140   group index  the table's offset plus 1  none: the table lacks the ID that 211 needs
#   213   ID           3                          211, where the table allows it
#   215   ID           5, with the unit at 4      216

include:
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

  # The table labels a buffer with its pH alone. Its runs of codes follow its list of manufacturers, which names them here.
  table_buffer:
    { 0: eh_2_00, 1: eh_4_00, 2: eh_7_00, 41: eh_9_00, 3: eh_9_22, 4: eh_10_00, 42: eh_12_00,
      5: mettler_2_00, 6: mettler_4_01, 7: mettler_7_00, 8: mettler_9_21,
      9: din19266_1_68, 10: din19266_4_01, 11: din19266_6_86, 12: din19266_9_18,
      13: din19267_1_09, 14: din19267_3_06, 15: din19267_4_65, 16: din19267_6_79, 17: din19267_9_23, 18: din19267_12_75,
      19: merck_2_00, 20: merck_4_01, 21: merck_6_98, 22: merck_8_95, 23: merck_12_00,
      28: hamilton_1_09, 29: hamilton_1_68, 30: hamilton_2_00, 31: hamilton_3_06, 32: hamilton_4_01,
      33: hamilton_5_00, 34: hamilton_6_00, 35: hamilton_7_00, 36: hamilton_8_00, 37: hamilton_9_21,
      38: hamilton_10_01, 39: hamilton_11_00, 40: hamilton_12_00,
      24: disabled_24, 25: disabled_25, 26: disabled_26, 27: disabled_27 }

  # The table's own unit codes, which are not HART's: those of the quantities that command 215 reads.
  table_units:
    { 0: "", 20: °C, 21: K, 22: °F, 24: nA, 28: µS/m, 29: µS/cm, 30: mS/m, 31: mS/cm, 33: S/m, 34: Ω, 37: MΩ,
      39: µs, 50: pH, 54: mV, 56: "%", 61: kΩ·m, 64: kΩ·cm, 65: MΩ·cm, 69: mg/l, 73: S/cm, 94: hPa, 95: "%SAT",
      97: ppm, 98: ppb, 100: µg/l, 105: rH, 108: vol%, 109: ppmVol }
