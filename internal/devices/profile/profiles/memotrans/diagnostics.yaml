# The diagnostics of the MemoTrans, and the status maps that say what each of them leads to.
#
# "index" is a diagnostic's place in the maps: 8 + 8*byte + bit of command 48. A map holds two
# entries in a byte, the even index in the low half. The three tables are used again further down.

# The device sets these two bits along with some of its diagnostics, whatever their category.
standard:
  gives_category: true
  echoed_flags: [environment_out_of_range, electronic_defect]

choices:
  status_category: { 0: none, 1: maintenance_required, 3: failure, 4: out_of_specification, 5: function_check }

diagnostics:
  - each: &configurable
      - { index: 15, code: F022, name: f022, number: 22, category: failure, text: Temperature sensor }
      - { index: 21, code: M108, name: m108, number: 108, category: maintenance_required, text: "SIP, CIP or autoclaving" }
      - { index: 23, code: F118, name: f118, number: 118, category: failure, text: Sensor glass breakage }
      - { index: 25, code: F120, name: f120, number: 120, category: failure, text: Sensor reference }
      - { index: 27, code: F122, name: f122, number: 122, category: failure, text: Sensor glass }
      - { index: 28, code: M123, name: m123, number: 123, category: maintenance_required, text: Sensor glass }
      - { index: 29, code: F124, name: f124, number: 124, category: failure, text: Sensor glass }
      - { index: 30, code: M125, name: m125, number: 125, category: maintenance_required, text: Sensor glass }
      - { index: 33, code: F128, name: f128, number: 128, category: failure, text: Sensor leakage }
      - { index: 34, code: M129, name: m129, number: 129, category: maintenance_required, text: Sensor leakage }
      - { index: 35, code: F130, name: f130, number: 130, category: failure, text: Sensor supply }
      - { index: 45, code: N164, name: n164, number: 164, category: none, text: Sensor data invalid }
      - { index: 158, code: F722, name: f722, number: 722, category: failure, text: Sensor reference }
      - { index: 159, code: M723, name: m723, number: 723, category: maintenance_required, text: Sensor reference }
      - { index: 160, code: F724, name: f724, number: 724, category: failure, text: Sensor reference }
      - { index: 161, code: M725, name: m725, number: 725, category: maintenance_required, text: Sensor reference }
      - { index: 163, code: S832, name: s832, number: 832, category: out_of_specification, text: Temperature range exceeded }
      - { index: 164, code: S841, name: s841, number: 841, category: out_of_specification, text: Operating range }
      - { index: 165, code: S842, name: s842, number: 842, category: out_of_specification, text: Process value }
      - { index: 166, code: S843, name: s843, number: 843, category: out_of_specification, text: Process value }
      - { index: 169, code: M914, name: m914, number: 914, category: maintenance_required, text: USP/EP alarm }
      - { index: 170, code: M915, name: m915, number: 915, category: maintenance_required, text: USP/EP warning }
      - { index: 178, code: M102, name: m102, number: 102, category: maintenance_required, text: Calibration timer }
      - { index: 179, code: M104, name: m104, number: 104, category: maintenance_required, text: Calibration validity }
      - { index: 180, code: M105, name: m105, number: 105, category: maintenance_required, text: Calibration validity }
      - { index: 183, code: S146, name: s146, number: 146, category: out_of_specification, text: Sensor temperature }
    byte: $(index/8 - 1)
    bit: $(index % 8)
    code: $code
    text: $text
    category: $category
    category_from: status_map.$name

  # Those of bytes 0 to 5 whose category is fixed.
  - each: &fixed_low
      - { index: 8, code: F002, name: f002, category: failure, text: Sensor unknown }
      - { index: 9, code: F004, name: f004, category: failure, text: Sensor defective }
      - { index: 10, code: F005, name: f005, category: failure, text: Sensor data invalid }
      - { index: 11, code: F010, name: f010, category: failure, text: Sensor scanning }
      - { index: 12, code: F012, name: f012, category: failure, text: Writing data failed }
      - { index: 13, code: F013, name: f013, category: failure, text: Sensor type wrong }
      - { index: 14, code: F018, name: f018, category: failure, text: Sensor not ready }
      - { index: 16, code: F061, name: f061, category: failure, text: Sensor electronics }
      - { index: 17, code: F062, name: f062, category: failure, text: Sensor connection }
      - { index: 18, code: F100, name: f100, category: failure, text: Sensor communication }
      - { index: 19, code: F106, name: f106, category: failure, text: Sensor tag }
      - { index: 20, code: C107, name: c107, category: function_check, text: Calibration active }
      - { index: 22, code: M109, name: m109, category: maintenance_required, text: Sterilization of the cap }
      - { index: 24, code: M119, name: m119, category: maintenance_required, text: Sensor check }
      - { index: 26, code: M121, name: m121, category: maintenance_required, text: Sensor reference }
      - { index: 31, code: M126, name: m126, category: maintenance_required, text: Sensor check }
      - { index: 32, code: M127, name: m127, category: maintenance_required, text: Sensor check }
      - { index: 36, code: M131, name: m131, category: maintenance_required, text: Sensor calibration }
      - { index: 37, code: M132, name: m132, category: maintenance_required, text: Sensor calibration }
      - { index: 38, code: F133, name: f133, category: failure, text: Sensor signal }
      - { index: 39, code: M134, name: m134, category: maintenance_required, text: Sensor signal }
      - { index: 40, code: S136, name: s136, category: out_of_specification, text: Sensor temperature high }
      - { index: 41, code: S141, name: s141, category: out_of_specification, text: Polarization }
      - { index: 42, code: S142, name: s142, category: out_of_specification, text: Sensor signal }
      - { index: 43, code: M154, name: m154, category: maintenance_required, text: Sensor data invalid }
      - { index: 44, code: F160, name: f160, category: failure, text: Sensor data invalid }
      - { index: 46, code: S168, name: s168, category: out_of_specification, text: Polarization }
      - { index: 47, code: M178, name: m178, category: maintenance_required, text: Operating time }
      - { index: 48, code: M179, name: m179, category: maintenance_required, text: Operating time }
      - { index: 49, code: M180, name: m180, category: maintenance_required, text: Operating time }
      - { index: 50, code: M183, name: m183, category: maintenance_required, text: Operating time }
      - { index: 51, code: M184, name: m184, category: maintenance_required, text: Operating time }
      - { index: 52, code: M185, name: m185, category: maintenance_required, text: Operating time }
      - { index: 53, code: M186, name: m186, category: maintenance_required, text: Operating time }
      - { index: 54, code: M187, name: m187, category: maintenance_required, text: Operating time }
      - { index: 55, code: M189, name: m189, category: maintenance_required, text: Operating time }
    items: &fixed_diagnostic
      - { byte: $(index/8 - 1), bit: $(index % 8), code: $code, text: $text, category: $category }

  # Those of bytes 14 to 22 whose category is fixed.
  - each: &fixed_high
      - { index: 120, code: M191, name: m191, category: maintenance_required, text: Operating time }
      - { index: 121, code: M192, name: m192, category: maintenance_required, text: Operating time }
      - { index: 122, code: M193, name: m193, category: maintenance_required, text: Operating time }
      - { index: 123, code: M194, name: m194, category: maintenance_required, text: Operating time }
      - { index: 124, code: M195, name: m195, category: maintenance_required, text: Operating time }
      - { index: 125, code: M197, name: m197, category: maintenance_required, text: Operating time }
      - { index: 126, code: M198, name: m198, category: maintenance_required, text: Operating time }
      - { index: 127, code: M199, name: m199, category: maintenance_required, text: Operating time }
      - { index: 128, code: F202, name: f202, category: failure, text: Self-test active }
      - { index: 129, code: C215, name: c215, category: function_check, text: Simulation active }
      - { index: 130, code: C216, name: c216, category: function_check, text: Hold active }
      - { index: 132, code: F384, name: f384, category: failure, text: Firmware failure }
      - { index: 133, code: M373, name: m373, category: maintenance_required, text: Electronics temperature high }
      - { index: 134, code: M408, name: m408, category: maintenance_required, text: Calibration aborted }
      - { index: 135, code: S460, name: s460, category: out_of_specification, text: Output below limit }
      - { index: 136, code: S461, name: s461, category: out_of_specification, text: Output above limit }
      - { index: 137, code: M500, name: m500, category: maintenance_required, text: Sensor calibration }
      - { index: 138, code: M501, name: m501, category: maintenance_required, text: Sensor calibration }
      - { index: 139, code: M505, name: m505, category: maintenance_required, text: Sensor calibration }
      - { index: 140, code: M507, name: m507, category: maintenance_required, text: Sensor calibration }
      - { index: 141, code: M509, name: m509, category: maintenance_required, text: Sensor calibration }
      - { index: 142, code: M511, name: m511, category: maintenance_required, text: Sensor calibration }
      - { index: 143, code: M513, name: m513, category: maintenance_required, text: Zero warning }
      - { index: 144, code: M515, name: m515, category: maintenance_required, text: Sensor calibration }
      - { index: 145, code: M517, name: m517, category: maintenance_required, text: Sensor calibration }
      - { index: 146, code: M518, name: m518, category: maintenance_required, text: Sensor calibration }
      - { index: 147, code: M520, name: m520, category: maintenance_required, text: Sensor calibration }
      - { index: 148, code: M522, name: m522, category: maintenance_required, text: Sensor calibration }
      - { index: 149, code: M532, name: m532, category: maintenance_required, text: License error }
      - { index: 150, code: M534, name: m534, category: maintenance_required, text: Electrolyte warning }
      - { index: 151, code: M535, name: m535, category: maintenance_required, text: Sensor check }
      - { index: 152, code: S550, name: s550, category: out_of_specification, text: Process temperature }
      - { index: 153, code: S551, name: s551, category: out_of_specification, text: Process temperature }
      - { index: 154, code: S552, name: s552, category: out_of_specification, text: Conductivity low }
      - { index: 155, code: S553, name: s553, category: out_of_specification, text: Conductivity high }
      - { index: 156, code: S554, name: s554, category: out_of_specification, text: Concentration low }
      - { index: 157, code: S555, name: s555, category: out_of_specification, text: Concentration high }
      - { index: 162, code: F740, name: f740, category: failure, text: Sensor defective }
      - { index: 167, code: F904, name: f904, category: failure, text: Process check alarm }
      - { index: 168, code: S910, name: s910, category: out_of_specification, text: Limit switch }
      - { index: 171, code: S942, name: s942, category: out_of_specification, text: Process value }
      - { index: 172, code: S943, name: s943, category: out_of_specification, text: Process value }
      - { index: 174, code: C411, name: c411, category: function_check, text: Upload or download active }
      - { index: 175, code: M987, name: m987, category: maintenance_required, text: Calibration required }
      - { index: 176, code: M734, name: m734, category: maintenance_required, text: Calibration quality }
      - { index: 177, code: M111, name: m111, category: maintenance_required, text: Operating time of the cap }
      - { index: 181, code: F284, name: f284, category: failure, text: Firmware update }
      - { index: 182, code: F285, name: f285, category: failure, text: Update failure }
      - { index: 184, code: F770, name: f770, category: failure, text: Sensor deactivated }
      - { index: 185, code: F113, name: f113, category: failure, text: Incompatible filter }
    items: *fixed_diagnostic

parameters:
  # A write starts at an even index and takes at least two entries, so each setting is in a block of
  # just its pair. Command 149 also carries the categories as they were read. It therefore comes
  # before 524, and cannot undo a category that is changed along with it.
  - each: *configurable
    group: status_map.error_current
    read: { command: 148, request: [$(index - index%2), 2] }
    write: 149
    defaults: { critical: true }
    fields:
      - name: $name
        at: 2
        type: u8
        mask: $(0x08 + 0x78*(index%2))
        choices: off_on
        text: Whether $code ($text) sets the error current

  - each: *configurable
    group: status_map
    read: { command: 523, request: [$(index - index%2), 2] }
    write: 524
    defaults: { critical: true }
    fields:
      - name: $name
        at: 2
        type: u8
        mask: $(0x0F + 0xE1*(index%2))
        choices: status_category
        text: Category of $code ($text), index $index

  # The fixed entries are only read, so they come in long runs. A request may ask for up to 84.
  - each: [{ first: 8, count: 48 }]
    items:
      - each: *fixed_low
        items: &fixed_entries
          - group: status_map
            defaults: { at: $(2 + (index - first)/2), type: u8 }
            fields:
              - name: $name
                read: { command: 523, request: [$first, $count], size: $(2 + count/2) }
                mask: $(0x0F + 0xE1*(index%2))
                choices: status_category
                text: Category of $code ($text), index $index
              - name: error_current.$name
                read: { command: 148, request: [$first, $count], size: $(2 + count/2) }
                mask: $(0x08 + 0x78*(index%2))
                choices: off_on
                text: Whether $code ($text) sets the error current
  - each: [{ first: 120, count: 66 }]
    items:
      - { each: *fixed_high, items: *fixed_entries }

  # A second way to the categories, by a diagnostic's number.
  - each: *configurable
    group: diagnostic
    read: { command: 151, request: [u16 $number] }
    write: 150
    fields:
      - { name: $name, at: 3, type: u8, choices: status_category, critical: true, restore: never, text: The same setting as status_map.$name }

actions:
  - { name: reset_status_map, command: 525, repeatable: true, text: Put the status map back to the factory's settings }
  - name: status_simulation
    command: 526
    repeatable: true
    text: Start or end the simulation of status bits
    arguments:
      - { name: mode, at: 0, type: u8, choices: off_on, text: Whether the status is simulated }
  - name: simulate_status_bit
    command: 527
    repeatable: true
    text: Set or clear a status bit while the status is simulated
    arguments:
      - { name: index, at: 0, type: u8, max: 207, text: "The bit's index in the status map: 8 + 8*byte + bit" }
      - { name: value, at: 1, type: u8, choices: off_on, text: Whether the bit is set }

responses:
  148, 149, 523, 524: { 8: set to the nearest possible value }
  149, 524: { 9: the first index must be even }

simulation:
  status: "000000000000 0000000000000000 0000000000000000000000"
  # Knick gives no defaults for the error current, so the simulator starts with all of them off.
  parameters:
    - { each: *configurable, status_map.$name: $category, diagnostic.$name: $category }
    - { each: *fixed_low, status_map.$name: $category }
    - { each: *fixed_high, status_map.$name: $category }
  actions:
    status_simulation: { status: [{ byte: 9, mask: 0x01, to: mode }] }
    reset_status_map:
      sets:
        status_map.f022: failure
        status_map.m108: maintenance_required
        status_map.f118: failure
        status_map.f120: failure
        status_map.f122: failure
        status_map.m123: maintenance_required
        status_map.f124: failure
        status_map.m125: maintenance_required
        status_map.f128: failure
        status_map.m129: maintenance_required
        status_map.f130: failure
        status_map.n164: none
        status_map.f722: failure
        status_map.m723: maintenance_required
        status_map.f724: failure
        status_map.m725: maintenance_required
        status_map.s832: out_of_specification
        status_map.s841: out_of_specification
        status_map.s842: out_of_specification
        status_map.s843: out_of_specification
        status_map.m914: maintenance_required
        status_map.m915: maintenance_required
        status_map.m102: maintenance_required
        status_map.m104: maintenance_required
        status_map.m105: maintenance_required
        status_map.s146: out_of_specification
