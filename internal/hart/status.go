package hart

// DeviceStatus is the second status byte of every reply.
type DeviceStatus uint8

// The device status bits.
const (
	PVOutOfLimits DeviceStatus = 1 << iota
	NonPVOutOfLimits
	LoopCurrentSaturated
	LoopCurrentFixed
	MoreStatus
	ColdStart
	ConfigChanged
	Malfunction
)

// ExtendedStatus comes with commands 0, 9 and 48 from HART 6 on.
type ExtendedStatus uint8

// The extended status bits. The last three came with HART 7.
const (
	MaintenanceRequired ExtendedStatus = 1 << iota
	VariableAlert
	CriticalPowerFailure
	Failure
	OutOfSpecification
	FunctionCheck
)

// Flag is the meaning of one status bit.
type Flag struct {
	Code string // stable, for programs
	Text string
}

// FlagSet gives the meanings of a status byte's bits, from bit 0 up. A bit
// without a standard meaning has the zero Flag.
type FlagSet [8]Flag

// Set returns the known flags that are set in a byte.
func (s *FlagSet) Set(bits byte) []Flag {
	var flags []Flag
	for bit, flag := range s {
		if bits>>bit&1 != 0 && flag.Code != "" {
			flags = append(flags, flag)
		}
	}
	return flags
}

// DeviceFlags names the bits of DeviceStatus.
var DeviceFlags = FlagSet{
	{"pv_out_of_limits", "The primary variable is outside the sensor's limits"},
	{"non_pv_out_of_limits", "A variable other than the primary is outside the sensor's limits"},
	{"loop_current_saturated", "The loop current is saturated"},
	{"loop_current_fixed", "The loop current is fixed"},
	{"more_status_available", "More status is available"},
	{"cold_start", "The device has restarted"},
	{"configuration_changed", "The configuration has changed"},
	{"device_malfunction", "The device has detected a serious fault"},
}

// ExtendedFlags names the bits of ExtendedStatus.
var ExtendedFlags = FlagSet{
	{"maintenance_required", "The device needs maintenance"},
	{"device_variable_alert", "A variable is in an alarm or warning state"},
	{"critical_power_failure", "The power supply is about to fail"},
	{"failure", "The device reports a failure"},
	{"out_of_specification", "The device is working outside its specification"},
	{"function_check", "The device is being worked on"},
}

// Positions in the reply to command 48.
const (
	ExtendedStatusByte = 6 // from HART 6
	Standardized0Byte  = 8 // from HART 7, like the rest
	Standardized1Byte  = 9
	Standardized2Byte  = 11
	Standardized3Byte  = 12
	MaxStatusBytes     = 25
)

// Bits of those bytes.
const (
	VariableSimulation = 0x01 // in Standardized0Byte
	StaleData          = 0x10 // in Standardized2Byte
)

var standardizedFlags = map[int]*FlagSet{
	Standardized0Byte: {
		{"variable_simulation", "A variable is being simulated"},
		{"nonvolatile_memory_defect", "The non-volatile memory is defective"},
		{"volatile_memory_defect", "The volatile memory is defective"},
		{"watchdog_reset", "The watchdog has reset the device"},
		{"power_supply_out_of_range", "The supply voltage is out of range"},
		{"environment_out_of_range", "The ambient conditions are out of range"},
		{"electronic_defect", "The electronics are defective"},
		{"configuration_locked", "The configuration is locked"},
	},
	Standardized1Byte: {
		{"status_simulation", "The status is being simulated"},
		{"discrete_simulation", "A discrete variable is being simulated"},
		{"event_overflow", "Event notifications have been lost"},
		{"supply_maintenance", "The battery or power supply needs maintenance"},
	},
	Standardized2Byte: {
		{"sub_device_list_changed", "The list of sub-devices has changed"},
		{"duplicate_master", "The I/O system has found another master of its own kind"},
		{"sub_device_mismatch", "A sub-device is not the one expected"},
		{"duplicate_sub_device_ids", "Two sub-devices have the same ID"},
		{"stale_data", "Data from a sub-device is out of date"},
	},
	Standardized3Byte: {
		0: {"capacity_denied", "The wireless network has refused the capacity asked for"},
		2: {"bandwidth_pending", "The device is waiting for wireless bandwidth"},
		3: {"block_transfer_pending", "A block transfer is waiting"},
		4: {"radio_failure", "The radio has failed"},
	},
}

// AdditionalFlags names the bits of one byte of command 48's reply, where a HART
// revision defines them. It returns nil for other bytes.
func AdditionalFlags(revision uint8, index int) *FlagSet {
	switch {
	case revision >= 6 && index == ExtendedStatusByte:
		return &ExtendedFlags
	case revision >= 7:
		return standardizedFlags[index]
	}
	return nil
}

// VariableStatus is the status byte of one slot of command 9.
type VariableStatus uint8

// Two statuses with a meaning of their own.
const (
	VariableGood        VariableStatus = 0xC0 // sound, and not limited
	VariableUnsupported VariableStatus = 0x30 // bad and constant, sent with NaN
)

// DataQuality is a device's own verdict on a variable.
type DataQuality uint8

// The data qualities.
const (
	DataBad DataQuality = iota
	DataPoor
	DataFixed
	DataGood
)

func (q DataQuality) String() string {
	return [...]string{"bad", "poor accuracy", "manual or fixed", "good"}[q&3]
}

// Limit says whether a variable has stopped following the process.
type Limit uint8

// The limit states.
const (
	NotLimited Limit = iota
	LowLimited
	HighLimited
	Constant
)

func (l Limit) String() string {
	return [...]string{"not limited", "low limited", "high limited", "constant"}[l&3]
}

// Quality is in bits 7 and 6.
func (s VariableStatus) Quality() DataQuality { return DataQuality(s >> 6) }

// Limit is in bits 5 and 4.
func (s VariableStatus) Limit() Limit { return Limit(s >> 4 & 3) }
