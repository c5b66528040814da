model: Stratos Pro A401 CondI
match: { type: 0x61E0 }
include: [stratos-pro/condi, stratos-pro/condi-relays]

simulation:
  parameters: { options.model: a401 }
