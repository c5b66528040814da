package sim

import (
	_ "embed"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/lib/yamlfile"
)

//go:embed plant.yaml
var plantFile []byte

// Section is a named loop of the demo plant.
type Section struct {
	Name string
	Loop *Loop
}

// DemoPlant is a small plant with two loops.
func DemoPlant() ([]Section, error) {
	var problems yamlfile.Problems
	var sections []Section
	for number, section := range problems.Parse("plant.yaml", plantFile).Entries() {
		wire := NewLoop()
		for i, n := range section.Value.Items() {
			address, serial := hart.PollAddress(i+1), uint32((number+1)<<8|(i+1))
			d := NewTransmitter(5, address, serial)
			if p := profile.Builtin().Named(n.Get("profile").Text()); p != nil {
				var err error
				d, err = NewModel(p, address, serial)
				if err != nil {
					return nil, err
				}
			}
			d.SetTag(n.Get("tag").Text(), n.Get("descriptor").Text())
			wire.Devices = append(wire.Devices, d)
		}
		sections = append(sections, Section{section.Key.Text(), wire})
	}
	return sections, problems.Err()
}
