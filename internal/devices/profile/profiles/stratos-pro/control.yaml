# The control input, and what depends on its mode: the switch between the parameter sets, and the alarms.

parameters:
  - group: control_input
    read: 159
    write: 160
    fields:
      - { name: mode, at: 0, type: u8, choices: { 0: parameter_set, 1: flow }, text: Whether the input switches the parameter set or measures flow }
      - { name: flow_adjust, at: 1, type: float, unit: pulses/L, text: Pulses of the flow meter per litre }

  - group: parameter_set
    defaults: { type: u8 }
    fields:
      - { name: mode, read: 181, write: 182, at: 0, choices: { 0: control_input, 1: manual, 2: fixed_a }, affects: [parameter_set.active, pv_unit, pv_upper_range], text: What selects the parameter set }
      - name: active
        read: { command: 48, size: 14 }
        write: { command: 180, bytes: 4 }
        at: 4
        choices: parameter_set
        setting_while: { parameter_set.mode: manual }
        affects: [pv_unit, pv_upper_range]
        text: The set in use; it can be written while parameter_set.mode is manual

  - each: [{ set: a, selector: 0 }, { set: b, selector: 1 }]
    group: alarm.$set
    read: { command: 161, request: [$selector] }
    write: 162
    fields:
      - { name: delay, at: 1, type: float, unit: s, text: Delay of an alarm }
      - { name: sensocheck, at: 5, type: u8, choices: off_on, text: Whether Sensocheck monitors the sensor }
      - { name: flow_control, at: 6, type: u8, choices: off_on, text: Whether the flow is monitored }
      - { name: flow_min, at: 7, type: float, unit: L/h, text: Lowest flow without an alarm }
      # The pH specification misprints these bytes as 7-13.
      - { name: flow_max, at: 11, type: float, unit: L/h, text: Highest flow without an alarm }

actions:
  - name: select_parameter_set
    command: 180
    role: writer
    repeatable: true
    affects: [parameter_set.active, pv_unit, pv_upper_range]
    text: Switch the parameter set; parameter_set.mode must be manual
    arguments:
      - { name: set, at: 0, type: u8, choices: parameter_set, text: The set to use }
    results:
      - { name: set, at: 0, type: u8, choices: parameter_set }

simulation:
  parameters:
    - control_input.mode: flow
      control_input.flow_adjust: 12000
      parameter_set.mode: manual
    - each: [{ set: a }, { set: b }]
      alarm.$set.delay: 10
      alarm.$set.flow_min: 5
      alarm.$set.flow_max: 25
