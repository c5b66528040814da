package devices

import (
	"fmt"
	"strings"

	"github.com/hartgate/hartgate/internal/hart"
)

// Description is a copy of what is known of a device, safe to hand to another goroutine.
type Description struct {
	Identity hart.Identity
	Model    string
	Label    hart.Label
	LongTag  string
	// Labelled is false while the tags are still to be read.
	Labelled bool

	Status      hart.DeviceStatus
	Extended    hart.ExtendedStatus
	Additional  []byte
	Diagnostics []Diagnostic
	// Diagnosed is false while command 48 is still to be read.
	Diagnosed bool

	Variables []Variable

	// Changes and Restarts count the configuration changes and cold starts noticed so far.
	Changes, Restarts uint64
}

// Describe copies the instrument's state. A HART 5 device drives its loop current only at address 0.
func (in *Instrument) Describe(atAddressZero bool) Description {
	d := Description{
		Identity: in.identity,
		Model:    ModelOf(in.identity),
		Label:    in.label,
		LongTag:  in.longTag,
		Labelled: !in.chores.isWanted(hart.ReadLabel) && !in.chores.isWanted(hart.ReadLongTag),

		Status:      in.status,
		Extended:    in.extended,
		Additional:  in.additional, // replaced, never changed in place
		Diagnostics: in.diagnostics(atAddressZero),
		Diagnosed:   !in.chores.isWanted(hart.ReadAdditionalStatus),

		Changes:  in.changes,
		Restarts: in.restarts,
	}
	for _, p := range in.points {
		if p.wasRead() {
			d.Variables = append(d.Variables, p.Variable)
		}
	}
	return d
}

// ModelOf names a device's model by its type code.
func ModelOf(identity hart.Identity) string { return fmt.Sprintf("type %04x", identity.ID.Type()) }

// equalTags ignores case, since a short tag can hold only capitals.
func equalTags(a, b string) bool { return strings.EqualFold(a, b) }
