package demo

import (
	"math"
	"time"

	"github.com/hartgate/hartgate/internal/devices/sim"
)

// The process is a function of the time alone, so the past joins the present, and one run the next, without a jump.

// stage is a value that a cycle has reached at one of its minutes.
type stage struct{ minute, value float64 }

// cycle repeats its stages, and eases from each to the next. The first is at minute 0, and the period begins at midnight UTC.
func cycle(period time.Duration, stages ...stage) sim.Signal {
	stages = append(stages, stage{period.Minutes(), stages[0].value})
	return func(t time.Time) float64 {
		minute := t.Sub(t.Truncate(period)).Minutes()
		i := 1
		for stages[i].minute <= minute {
			i++
		}
		from, to := stages[i-1], stages[i]
		share := (minute - from.minute) / (to.minute - from.minute)
		return from.value + (to.value-from.value)*share*share*(3-2*share)
	}
}

// daily is lowest at 04:00 UTC, and highest at 15:00.
func daily(night, day float64) sim.Signal {
	return cycle(24*time.Hour, stage{0, night + (day-night)/4}, stage{4 * 60, night}, stage{15 * 60, day})
}

// ripple is the unrest of a live value. Its slow part keeps any two batches from being alike.
func ripple(size float64, seconds time.Duration) sim.Signal {
	return sum(sim.Wave(0, size, seconds*time.Second), sim.Wave(0, 2*size, 7*seconds*time.Minute))
}

func sum(a, b sim.Signal) sim.Signal { return func(t time.Time) float64 { return a(t) + b(t) } }

func scaled(s sim.Signal, factor, offset float64) sim.Signal {
	return func(t time.Time) float64 { return factor*s(t) + offset }
}

// electrodeVoltage is what a glass electrode gives, in mV.
func electrodeVoltage(ph sim.Signal) sim.Signal { return scaled(ph, -58.3, 7*58.3) }

// wear is 80 % when the sensor asks for maintenance, and creeps towards 100 % from there.
func wear(wornAt time.Time) sim.Signal {
	const pace = 48 * time.Hour
	return func(t time.Time) float64 { return 100 - 20*math.Exp(wornAt.Sub(t).Hours()/pace.Hours()) }
}

// A batch is filled, heated, left to react, cooled and drained. Then the reactor is cleaned, with caustic and with acid.
const batch = 6 * time.Hour

// signals are a device's variables, by name or slot.
type signals map[string]sim.Signal

// processAt returns what is measured at a measuring point.
func processAt(tag string, wornAt time.Time) signals {
	reactorTemperature := sum(cycle(batch, stage{0, 24}, stage{25, 24}, stage{70, 37}, stage{240, 37.5}, stage{290, 25}), ripple(0.1, 71))
	ambient := sum(daily(17, 23), ripple(0.1, 113))
	switch tag {
	case "AT-101":
		ph := sum(cycle(batch, stage{0, 7.2}, stage{60, 7.3}, stage{150, 6.6}, stage{225, 6.4}, stage{260, 7.1}), ripple(0.03, 57))
		impedance := sum(scaled(reactorTemperature, -6, 330), ripple(1, 83))
		return signals{"ph": ph, "ph_voltage": electrodeVoltage(ph), "temperature": reactorTemperature, "glass_impedance": impedance}
	case "AT-102":
		ph := cycle(batch, stage{0, 7}, stage{305, 7}, stage{322, 8.1}, stage{338, 7.1}, stage{348, 6.4})
		return stratosPH(sum(ph, ripple(0.05, 64)), sum(daily(23, 27), ripple(0.2, 97)))
	case "PT-103":
		pressure := cycle(batch, stage{0, 1.8}, stage{25, 1.9}, stage{80, 2.5}, stage{230, 2.7}, stage{290, 1.8})
		return signals{"pv": sum(pressure, ripple(0.02, 43)), "sv": ambient, "tv": sum(daily(115, 145), ripple(2, 79))}
	case "AT-201":
		return boilerFeed()
	case "AT-202":
		conductivity := cycle(batch,
			stage{0, 1.2}, stage{300, 1.2}, stage{305, 48}, stage{322, 46}, stage{327, 2}, stage{332, 2}, stage{336, 22}, stage{346, 21}, stage{351, 1.2})
		temperature := cycle(batch, stage{0, 30}, stage{90, 22}, stage{298, 22}, stage{306, 75}, stage{322, 74}, stage{330, 45}, stage{338, 60}, stage{346, 59})
		return stratosConductivity(sum(conductivity, ripple(0.05, 61)), sum(temperature, ripple(0.2, 89)))
	case "AT-301":
		measured := stratosPH(sum(daily(7.1, 7.6), ripple(0.04, 67)), ambient)
		measured["sensor_wear"] = wear(wornAt)
		measured["glass_impedance"] = sum(scaled(wear(wornAt), 20_000, -1_000_000), ripple(2000, 131)) // in kΩ
		return measured
	case "LT-302":
		level := cycle(batch, stage{0, 3.3}, stage{280, 1.1}, stage{300, 1.9}, stage{352, 3.4})
		return signals{"pv": sum(level, ripple(0.02, 47)), "sv": ambient}
	case "PT-303":
		// The filter clogs, until it is backwashed.
		pressure := cycle(8*time.Hour, stage{0, 1.3}, stage{465, 2.6}, stage{472, 0.6})
		return signals{"pv": sum(pressure, ripple(0.02, 53)), "sv": ambient, "tv": sum(daily(34, 46), ripple(0.5, 73))}
	case "AT-304":
		conductivity := cycle(batch, stage{0, 3.4}, stage{40, 3.9}, stage{200, 2.2}, stage{320, 2.1})
		return stratosConductivity(sum(conductivity, ripple(0.04, 59)), ambient)
	}
	return nil
}

func stratosPH(ph, temperature sim.Signal) signals {
	return signals{"ph": ph, "process_ph": ph, "ph_voltage": electrodeVoltage(ph), "temperature": temperature, "process_temperature": temperature}
}

// stratosConductivity takes mS/cm. The other quantities are roughly those of a salt solution.
func stratosConductivity(conductivity, temperature sim.Signal) signals {
	return signals{
		"conductivity": conductivity, "measured_value": conductivity, "compensated_conductivity": conductivity,
		"concentration": scaled(conductivity, 0.062, 0), "salinity": scaled(conductivity, 0.65, 0), "conductance": scaled(conductivity, 505, 0),
		"temperature": temperature, "process_temperature": temperature,
	}
}

// boilerFeed has salts build up between two blowdowns.
func boilerFeed() signals {
	ph := sum(daily(7.1, 7.4), ripple(0.03, 57))
	temperature := sum(daily(23, 26), ripple(0.1, 101))
	conductivity := sum(cycle(4*time.Hour, stage{0, 1150}, stage{228, 1350}), ripple(5, 77)) // in µS/cm
	return signals{
		"sensor1.ph": ph, "sensor1.ph_voltage": electrodeVoltage(ph), "sensor1.temperature": temperature,
		"sensor2.conductivity": conductivity, "sensor2.temperature": scaled(temperature, 1, 0.2),
		"sensor2.tds": scaled(conductivity, 0.64, 0), "sensor2.salinity": scaled(conductivity, 0.0005, 0), "sensor2.conductance": scaled(conductivity, 2.1, 0),
	}
}
