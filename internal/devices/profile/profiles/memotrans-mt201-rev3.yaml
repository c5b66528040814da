# Knick MemoTrans MT201 in device revision 3. The specification describes revision 4, which has to keep
# the meaning of all that 3 has, and does not say what is new. So this keeps to the standard commands.

model: MemoTrans MT201
match: { type: 0x61CE, revisions: 3 }

include:
  - memotrans/variables
  - memotrans/output

standard:
  commands: 0-3, 6-9, 11-22, 33-38, 40-42, 44-46, 48, 50, 51, 53, 54, 59, 71, 72, 76, 100, 516-521
  omit:
    - assignment
    - pv_unit
    - pv_alarm_selection
    - pv_transfer_function
    - pv_upper_range
    - pv_lower_range
    - pv_damping
    - write_protect
    - fixed_current
  gives_category: true
  echoed_flags: [environment_out_of_range, electronic_defect]

simulation:
  hart: 7
