model: Stratos Pro A411 PH
match: { type: 0x61E3 }
include: [stratos-pro/ph, stratos-pro/relays]

simulation:
  parameters: { options.model: a411 }
