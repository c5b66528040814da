# Knick MemoTrans MT201, after its HART Field Device Specification, revision 3.
# docs/devices/memotrans.md says what is left out, and where that document errs.

model: MemoTrans MT201
match: { type: 0x61CE, revisions: 4-255 } # HART has a later revision keep all that an earlier one has

# This is also the order of writing: the PV and the units come before the range that depends on them.
include:
  - memotrans/variables
  - memotrans/output
  - memotrans/diagnostics
  - memotrans/device
  - memotrans/table

standard:
  commands: 0-3, 6-9, 11-22, 33-38, 40-42, 44-46, 48, 50, 51, 53, 54, 59, 71, 72, 76, 95, 100, 516-521, 523-527
  omit:
    # Defined anew in memotrans/variables
    - assignment
    # in memotrans/output
    - pv_unit
    - pv_alarm_selection
    - pv_transfer_function
    - pv_upper_range
    - pv_lower_range
    - pv_damping
    - write_protect
    - fixed_current
    # and in memotrans/device
    - lock
    - self_test
    - squawk

simulation:
  hart: 7
