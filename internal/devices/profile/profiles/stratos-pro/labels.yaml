# How people write the names of the Stratos Pro, where spaces for underscores are not enough.

labels:
  out1: output 1
  out2: output 2
  0_20ma: 0–20 mA
  4_20ma: 4–20 mA
  fail_22ma: 22 mA on an error
  sensoface_22ma: 22 mA on Sensoface
  sensoface: Sensoface
  sensocheck: Sensocheck
  memosens: Memosens
  inducon: InduCon
  p_gain: P gain
  i_time: I time
  d_time: D time
  act: ACT
  ism: ISM
  ttm: TTM
  tc: TC
  rtd: RTD
  nlf: NLF
  ex: Ex
  pfaudler: Pfaudler
  pt100: Pt100
  pt1000: Pt1000
  ntc_8k55: NTC 8.55 kΩ
  ntc_30k: NTC 30 kΩ
  balco_3k: Balco 3 kΩ
  se655: SE 655
  se656: SE 656
  se660: SE 660
  se670: SE 670
  # Buffer sets and solutions
  knick: Knick
  calimat: CaliMat
  mettler: Mettler
  ciba: Ciba
  hach: Hach
  wtw: WTW
  reagecon: Reagecon
  nist: NIST
  din: DIN
  nacl: NaCl
  hcl: HCl
  naoh: NaOH
  h2so4: H₂SO₄
  hno3: HNO₃
  # Decades of a logarithmic curve, and formats of the display
  0_001_ms_cm: 0.001 mS/cm
  0_01_ms_cm: 0.01 mS/cm
  0_1_ms_cm: 0.1 mS/cm
  1_ms_cm: 1 mS/cm
  10_ms_cm: 10 mS/cm
  100_ms_cm: 100 mS/cm
  1000_ms_cm: 1000 mS/cm
  0_001_s_m: 0.001 S/m
  0_01_s_m: 0.01 S/m
  0_1_s_m: 0.1 S/m
  1_s_m: 1 S/m
  10_s_m: 10 S/m
  100_s_m: 100 S/m
  x_xxx_ms_cm: 0.000 mS/cm
  xx_xx_ms_cm: 00.00 mS/cm
  xxx_x_ms_cm: 000.0 mS/cm
  xxxx_ms_cm: 0000 mS/cm
  x_xxx_s_m: 0.000 S/m
  xx_xx_s_m: 00.00 S/m
