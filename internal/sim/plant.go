package sim

// Section is a named loop of the demo plant.
type Section struct {
	Name string
	Loop *Loop
}

// DemoPlant is a small plant with two loops.
func DemoPlant() []Section {
	tagged := func(d *Device, tag, descriptor string) *Device { d.SetTag(tag, descriptor); return d }
	return []Section{
		{"reactor", NewLoop(
			tagged(NewTransmitter(7, 1, 0x101), "PT-101", "REACTOR HEAD"),
			tagged(NewTransmitter(6, 2, 0x102), "PT-102", "JACKET"),
			tagged(NewTransmitter(5, 3, 0x103), "PT-103", "FEED"),
		)},
		{"utilities", NewLoop(
			tagged(NewTransmitter(7, 1, 0x201), "PT-201", "STEAM"),
			tagged(NewTransmitter(7, 2, 0x202), "PT-202", "COOLING WATER"),
		)},
	}
}
