# How people write the names of the MemoTrans, where spaces for underscores are not enough.

labels:
  enp: ENP
  ep: EP
  namur: NAMUR
  ksv: Ksv
  tau0: τ0
  eh_nist: E+H (NIST)
  ingold_mettler: Ingold/Mettler
  merck_riedel: Merck/Riedel
  hamilton: Hamilton
  din19266: DIN 19266
  din19267: DIN 19267
  air_100_rh: "air, 100 % humidity"
  air_variable: "air, variable"
  air_saturated_water: air-saturated water
  nacl_iec746: NaCl (IEC 746)
  water_iso7888_20c: "water (ISO 7888, 20 °C)"
  water_iso7888_25c: "water (ISO 7888, 25 °C)"
  upw_nacl: "ultrapure water, NaCl"
  upw_hcl: "ultrapure water, HCl"
  orp_mv: ORP in mV
  orp_percent: ORP in percent
  raw_na: raw value in nA
  raw_us: raw value in µs
  concentration_gas: concentration in a gas
  concentration_liquid: concentration in a liquid
  combined_ph_orp: combined pH and ORP
  below_minus_300mv: below -300 mV
  time_below_minus_300mv: time below -300 mV
  na: nA
  us: µs
  300mv: 300 mV
  100ns: 100 nS/cm
  15na: 15 nA
  30na: 30 nA
  50na: 50 nA
  160na: 160 nA
  0c: 0 °C
  5c: 5 °C
  10c: 10 °C
  15c: 15 °C
  20c: 20 °C
  25c: 25 °C
  30c: 30 °C
  35c: 35 °C
  40c: 40 °C
  45c: 45 °C
  50c: 50 °C
  55c: 55 °C
  60c: 60 °C
  65c: 65 °C
  70c: 70 °C
  75c: 75 °C
  80c: 80 °C
  85c: 85 °C
  90c: 90 °C
  95c: 95 °C
  100c: 100 °C
  120c: 120 °C
  125c: 125 °C
  140c: 140 °C
  150c: 150 °C
  # Several buffers have one pH, so each has its number in the table.
  ph_2_00_code_0: pH 2.00 (no. 0)
  ph_4_00_code_1: pH 4.00 (no. 1)
  ph_7_00_code_2: pH 7.00 (no. 2)
  ph_9_22_code_3: pH 9.22 (no. 3)
  ph_10_00_code_4: pH 10.00 (no. 4)
  ph_2_00_code_5: pH 2.00 (no. 5)
  ph_4_01_code_6: pH 4.01 (no. 6)
  ph_7_00_code_7: pH 7.00 (no. 7)
  ph_9_21_code_8: pH 9.21 (no. 8)
  ph_1_68_code_9: pH 1.68 (no. 9)
  ph_4_01_code_10: pH 4.01 (no. 10)
  ph_6_86_code_11: pH 6.86 (no. 11)
  ph_9_18_code_12: pH 9.18 (no. 12)
  ph_1_09_code_13: pH 1.09 (no. 13)
  ph_3_06_code_14: pH 3.06 (no. 14)
  ph_4_65_code_15: pH 4.65 (no. 15)
  ph_6_79_code_16: pH 6.79 (no. 16)
  ph_9_23_code_17: pH 9.23 (no. 17)
  ph_12_75_code_18: pH 12.75 (no. 18)
  ph_2_00_code_19: pH 2.00 (no. 19)
  ph_4_01_code_20: pH 4.01 (no. 20)
  ph_6_98_code_21: pH 6.98 (no. 21)
  ph_8_95_code_22: pH 8.95 (no. 22)
  ph_12_00_code_23: pH 12.00 (no. 23)
  ph_1_09_code_28: pH 1.09 (no. 28)
  ph_1_68_code_29: pH 1.68 (no. 29)
  ph_2_00_code_30: pH 2.00 (no. 30)
  ph_3_06_code_31: pH 3.06 (no. 31)
  ph_4_01_code_32: pH 4.01 (no. 32)
  ph_5_00_code_33: pH 5.00 (no. 33)
  ph_6_00_code_34: pH 6.00 (no. 34)
  ph_7_00_code_35: pH 7.00 (no. 35)
  ph_8_00_code_36: pH 8.00 (no. 36)
  ph_9_21_code_37: pH 9.21 (no. 37)
  ph_10_01_code_38: pH 10.01 (no. 38)
  ph_11_00_code_39: pH 11.00 (no. 39)
  ph_12_00_code_40: pH 12.00 (no. 40)
  ph_9_00_code_41: pH 9.00 (no. 41)
  ph_12_00_code_42: pH 12.00 (no. 42)
