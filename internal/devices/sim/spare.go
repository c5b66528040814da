package sim

// Spare makes another device of the same model as it leaves the factory: at address 0, with its loop current on and no tag.
func (d *Device) Spare(serial uint32) *Device {
	spare, err := NewModel(d.profile, 0, serial)
	if err != nil {
		spare = NewTransmitter(d.Identity.Revision, 0, serial) // the standard profile simulates no model
	}
	spare.SetTag("", "")
	return spare
}
