# Knick Stratos Multi E401, after its HART Command Specification, revision 1.2.

model: Stratos Multi E401
match: { type: 0x61CD }

include:
  - stratos-multi/variables
  - stratos-multi/diagnostics
  - stratos-multi/assignment # before the output: blocks are written in this order, and a range belongs to its PV
  - stratos-multi/output
  - stratos-multi/sensors
  - stratos-multi/simulation

standard:
  commands: 0-3, 6-9, 11-22, 33-35, 38, 47, 48, 50, 51, 54, 59, 76, 520, 521
