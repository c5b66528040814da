package profile_test

import (
	"strings"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// pinMemoTransTable pins the parameter table in chapter 11 of the MT201's specification.
func pinMemoTransTable(p *pins) {
	pinMemoTransGroups(p)
	pinMemoTransSettings(p)
	pinMemoTransFacts(p)
	pinMemoTransFloats(p)

	rows, writable := map[hart.Command]int{}, map[hart.Command]int{}
	for _, parameter := range p.Parameters {
		if rows[parameter.Block.Command]++; parameter.Write != nil {
			writable[parameter.Block.Command]++
		}
	}
	Equal(p.t, "rows read by 140, 213 and 215", [3]int{rows[140], rows[213], rows[215]}, [3]int{230, 112, 4})
	// The table lacks the IDs that writing a group's rows would need, and the unit in which 211 takes what 215 reads.
	Equal(p.t, "of those, writable", [3]int{writable[140], writable[213], writable[215]}, [3]int{0, 57, 0})

	for _, name := range []string{
		"simulation.ph.quantity", "simulation.oxygen.quantity", "simulation.conductivity.quantity", "system.squawk",
		"sensor.ph.type", "sensor.oxygen.type", "sensor.conductivity.type", "sensor.ph.offset", "sensor.ph.internal_buffer",
		"sensor.conductivity.cell_constant",
		"calibration.main.record", "calibration.orp_or_zero_point.record", "calibration.orp.reference_impedance",
	} {
		Equal(p.t, "role for "+name, p.parameter(name).Role, profile.Admin)
		Equal(p.t, "restore of "+name, p.parameter(name).Restore, profile.RestoreNever)
	}
	Equal(p.t, "restore of system.tag", p.parameter("system.tag").Restore, profile.RestoreIdentity)
}

// Command 140 replies with the group's index, behind which the table's offsets count.
func pinMemoTransGroups(p *pins) {
	p.reads(140, "0D", "0D 41400000 0001 0000 0001", values{
		"simulation.current.value": "12 mA", "simulation.current.enabled": "on",
		"simulation.measurement.enabled": "off", "simulation.temperature.enabled": "on",
	})
	p.reads(140, "12", "12 40000000 0016 001F FFFF 006D 0064", values{
		"sensor.damping.temperature": "2 s", "units.temperature": "°F", "units.conductivity": "mS/cm",
		"units.concentration_gas": "ppmVol", "units.concentration_liquid": "µg/l",
	})
	p.reads(140, "0A", "0A 3F800000 41C80000 0002 40800000 40E00000 41200000 42700000 41A00000 0001 40400000", values{
		"sensor.damping.orp": "1 s", "sensor.ph.medium_temperature": "25", "sensor.ph.temperature_compensation": "manual",
		"sensor.ph.medium_compensation.ph_1": "4 pH", "sensor.ph.medium_compensation.ph_2": "7 pH",
		"sensor.ph.medium_compensation.temperature_1": "10", "sensor.ph.medium_compensation.temperature_2": "60",
		"sensor.ph.medium_compensation.reference_temperature": "20", "sensor.ph.medium_compensation.mode": "two_point",
		"sensor.damping.ph": "3 s",
	})
	p.reads(140, "0F", "0F FFFFFFFFFFFFFFFFFFFF 40A00000 40000000 41C80000 000A", values{
		"sensor.damping.conductivity": "5 s", "sensor.conductivity.alpha": "2 %/K",
		"sensor.conductivity.reference_temperature": "25", "sensor.conductivity.compensation": "water_iso7888_20c",
	})
	p.reads(140, "28", "28 0001 FFFFFFFF 0002 42700000 0000 0001 0002", values{
		"wear.sterilizations.enabled": "on", "sensor.tag_control.check": "tag", "monitoring.process_check.duration": "60 min",
		"monitoring.process_check.enabled": "off", "wear.hours.enabled": "on", "calibration_setup.monitoring": "when_connecting",
	})
	p.reads(140, "1D", "1D 447A0000 44480000 42C80000 41200000 41A00000 42480000", values{
		"calibration_setup.validity.alarm_limit": "1000 h", "calibration_setup.validity.warning_limit": "800 h",
		"wear.hours.total": "100 h", "wear.hours.above_100c": "10 h", "wear.hours.above_80c": "20 h", "wear.sterilizations.warning": "50",
	})
	p.reads(140, "09", "09 425C0000 41000000 40C00000 44480000 447A0000 41A00000 41200000 42C80000 C2C80000", values{
		"monitoring.slope.ph.warning":            "55 mV/pH",
		"monitoring.zero_point.ph.upper_warning": "8 pH", "monitoring.zero_point.ph.lower_warning": "6 pH",
		"monitoring.glass_impedance.upper_warning": "800 MΩ", "monitoring.glass_impedance.upper_alarm": "1000 MΩ",
		"monitoring.glass_impedance.lower_warning": "20 kΩ", "monitoring.glass_impedance.lower_alarm": "10 kΩ",
		"monitoring.operating_point.upper_warning": "100 mV", "monitoring.operating_point.lower_warning": "-100 mV",
	})
	p.reads(140, "18", "18 42A00000 0001 41200000 0000 41A00000 0001 41F00000 0000 42480000", values{
		"monitoring.calibration_quality.warning": "80 %", "wear.cip_cycles.oxygen.warning": "10", "wear.cap.cip_cycles.enabled": "off",
		"wear.cap.cip_cycles.warning": "20", "wear.autoclavings.enabled": "on", "wear.autoclavings.warning": "30", "wear.cap.autoclavings.warning": "50",
	})
	p.reads(140, "2A", "2A 40000000 41600000 FFFFFFFFFFFFFFFF 0008", values{
		"output.ph.lower_range": "2", "output.ph.upper_range": "14", "output.ph.quantity": "temperature",
	})
	p.reads(140, "10", "10 00000000 42C80000 FFFFFFFFFFFFFFFF 0001", values{
		"output.conductivity.upper_range": "100", "output.conductivity.quantity": "resistivity",
	})
	p.reads(140, "25", "25 41F00000 41B40000 0003 40A00000 41A80000 0001", values{
		"alarm.sensor_change_delay": "30 s", "alarm.failure_current": "22.5 mA", "hold.behavior": "fixed_value",
		"hold.release_time": "5 s", "hold.current": "21 mA", "hold.manual": "on",
	})
	p.reads(140, "0B", "0B 04 61CE FF 61 FF 03 02 00010203", values{
		"system.hart.device_revision": "4", "system.hart.device_type": "25038", "system.hart.manufacturer_id": "97",
		"system.hart.bus_address": "3", "system.hart.software_revision": "2", "system.hart.unique_id": "66051",
	})
	p.reads(140, "15", "15 0007 00000001 00000002 00000003 00000004 00000009 00000100", values{
		"system.hart.configuration_changes": "7", "system.hart.busy": "1", "system.hart.checksum_errors": "2", "system.hart.framing_errors": "3",
		"system.hart.parity_errors": "4", "system.hart.invalid_frames": "9", "system.hart.valid_frames": "256",
	})
	p.reads(140, "29", "29 41A00000 41200000 3F800000 40000000 40400000 000C 0021 42480000 447A0000", values{
		"sensor_info.operation.time_above_80c": "20 h", "sensor_info.operation.time_above_300mv": "2 h", "sensor_info.operation.sterilizations": "12",
		"sensor_info.operation.cip_cycles": "33", "sensor_info.operation.charge": "50 nAs", "sensor_info.operation.time": "1000 h",
	})
	p.reads(140, "23", "23 40E00000 426A0000 3F000000 BF800000", values{
		"calibration.ph.zero_point": "7 pH", "calibration.ph.slope": "58.5 mV/pH",
		"calibration.ph.delta_zero_point": "0.5 pH", "calibration.ph.delta_slope": "-1 mV/pH",
	})
	p.reads(140, "07", "07 FFFF 0003 0002 3F800000 3F000000 41200000 42A00000 42C80000", values{
		"calibration.temperature.mode": "two_point", "calibration.temperature.count": "2", "calibration.temperature.slope": "1",
		"calibration.temperature.offset": "0.5 K", "calibration.temperature.point_2": "80", "calibration.temperature.operating_time": "100 h",
	})
	p.reads(140, "26", "26 0001 0002 40400000 40800000 40A00000 40C00000 42A00000 42C80000 42700000 42480000 41200000 41A00000", values{
		"calibration.oxygen.zero.cap_count": "1", "calibration.oxygen.point.cap_count": "2",
		"calibration.oxygen.point.quality": "80 %", "calibration.oxygen.zero.quality": "100 %",
		"calibration.oxygen.zero.tau0": "60 µs", "calibration.oxygen.point.ksv": "20 1/MPa",
	})
}

// Commands 213 and 211 carry the ID, the parameter set 0, and the value.
func pinMemoTransSettings(p *pins) {
	for _, row := range []struct{ name, id, before, shown, set, after string }{
		{"simulation.oxygen.quantity", "204F", "0001", "saturation", "raw_us", "0005"},
		{"sensor.ph.type", "0162", "000D", "glass", "combined_ph_orp", "000B"},
		{"sensor.oxygen.type", "0163", "0006", "amperometric_12_mm", "optical_12_mm", "0005"},
		{"sensor.ph.show_orp_percent", "0156", "0000", "yes", "no", "0001"},
		{"sensor.ph.offset", "1076", "00000000", "0 pH", "0.5", "3F000000"},
		{"sensor.ph.customer_id", "1077", "41" + strings.Repeat("00", 15), "A", "B2", "4232" + strings.Repeat("00", 14)},
		{"sensor.conductivity.cell_constant", "1823", "3F800000", "1 1/cm", "0.5", "3F000000"},
		{"sensor.sterilization.duration", "0097", "41A00000", "20 min", "30", "41F00000"},
		{"format.resistivity", "0145", "0008", "automatic", "pattern_2", "0002"},
		{"calibration_setup.ph.buffer_manufacturer", "1018", "0005", "special", "hamilton", "0006"},
		{"calibration_setup.ph.buffer_2_value", "101A", "40E00000", "7 pH", "4", "40800000"},
		{"calibration_setup.ph.buffer_1", "101B", "0029", "ph_9_00_code_41", "ph_7_00_code_35", "0023"},
		{"calibration_setup.ph.buffer_2", "101C", "000B", "ph_6_86_code_11", "ph_9_21_code_8", "0008"},
		{"monitoring.orp.enabled", "1073", "0000", "off", "on", "0001"},
		{"monitoring.orp_offset.lower_warning", "1086", "C2C80000", "-100 mV", "-50", "C2480000"},
		{"monitoring.zero_point.ph.upper_warning_4204", "106C", "41000000", "8 pH", "10", "41200000"},
		{"wear.cip_cycles.conductivity.warning", "1834", "42480000", "50", "100", "42C80000"},
		{"wear.cap.hours.above_120c", "2071", "41200000", "10 h", "20", "41A00000"},
		{"hold.during_calibration", "00B4", "0000", "no", "yes", "0001"},
		{"alarm.namur_led", "00EF", "0001", "on", "off", "0000"},
		{"system.squawk", "005B", "0002", "on", "once", "0001"},
		{"system.tag", "00C7", "5431" + strings.Repeat("00", 30), "T1", "Ä", "C4" + strings.Repeat("00", 31)},
		{"calibration.main.record", "014F", "000B", "current_calibration", "factory", "0009"},
	} {
		request := row.id + "00"
		p.reads(213, request, request+row.before, values{row.name: row.shown})
		p.writes(request+row.before, values{row.name: row.set}, 211, request+row.after)
	}
}

func pinMemoTransFacts(p *pins) {
	for _, row := range []struct{ name, id, value, shown string }{
		{"system.serial_number", "00B7", "313233" + strings.Repeat("00", 17), "123"},
		{"sensor_info.serial_number", "003B", "343536" + strings.Repeat("00", 13), "456"},
		{"sensor_info.activation", "011D", "0002", "invalid"},
		{"sensor_info.cap.usage_t4", "0011", "41400000", "12 h"},
		{"sensor_info.specification.max_resistivity", "001A", "41A00000", "20 MΩ·cm"},
		{"calibration.ph.temperature_3", "015B", "41C80000", "25"},
		{"calibration.orp.mode", "0082", "0018", "three_point"},
		{"calibration.oxygen.fermenter_scaling", "204E", "3F000000", "0.5"},
	} {
		request := row.id + "00"
		p.reads(213, request, request+row.value, values{row.name: row.shown})
		Equal(p.t, row.name+" is read-only", p.parameter(row.name).Write == nil, true)
	}
}

// Command 215 adds the number of a unit table and a code in it.
func pinMemoTransFloats(p *pins) {
	p.reads(215, "1070 00", "1070 00 01 32 40E00000", values{"simulation.ph.value": "7 pH"})
	p.reads(215, "1070 00", "1070 00 01 36 C2C80000", values{"simulation.ph.value": "-100 mV"})
	p.reads(215, "205E 00", "205E 00 01 27 41A00000", values{"simulation.oxygen.value": "20 µs"})
	p.reads(215, "1830 00", "1830 00 01 1F 40000000", values{"simulation.conductivity.value": "2 mS/cm"})
	p.reads(215, "0045 00", "0045 00 01 14 41C80000", values{"simulation.temperature.value": "25 °C"})
}
