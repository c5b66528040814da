model: Stratos Pro A211 PH
match: { type: 0x61E7 }
include: [stratos-pro/ph]

simulation:
  parameters: { options.model: a211 }
