model: Stratos Pro A201 CondI
match: { type: 0x61E4 }
include: [stratos-pro/condi]

simulation:
  parameters: { options.model: a201 }
