package backup

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

// maxText bounds a text from a backup that no profile has checked, since it goes into the audit trail.
const maxText = 600

// Goal is what a backup asks of one device.
type Goal struct {
	// Settings are in the profile's order. The lines of those that a restore does not write are marked read-only.
	Settings []*edit.Edit
	// Foreign are the lines of the settings that the device's profile lacks, as for an earlier revision.
	Foreign []*pb.Change

	profile *profile.Profile
	wanted  map[*profile.Parameter]*edit.Edit
	unread  map[*profile.Parameter]string // why the backup lacks a setting that its device may have had
}

func emptyGoal(d *devices.Description) *Goal {
	return &Goal{profile: d.Profile, wanted: map[*profile.Parameter]*edit.Edit{}, unread: map[*profile.Parameter]string{}}
}

// NewGoal validates a backup for a device.
func NewGoal(d *devices.Description, backup *pb.Backup, withIdentity bool) (*Goal, error) {
	switch {
	case len(backup.GetValues()) == 0:
		return nil, failure.Invalid.Errorf("backup: give the backup, with its values")
	case backup.GetDeviceType() != uint32(d.Identity.ID.Type()):
		return nil, failure.WrongState.Errorf("backup: it is of type %04x (%.100s), and this device is of type %04x (%s)",
			backup.GetDeviceType(), backup.GetModel(), d.Identity.ID.Type(), d.Model)
	}
	g := emptyGoal(d)
	isWanted := func(p *profile.Parameter) bool {
		isComparable := p.IsSetting() || !p.Volatile && p.Restore != profile.RestoreNever
		return isComparable && (withIdentity || p.Restore != profile.RestoreIdentity)
	}
	err := g.readValues(d, backup, isWanted)
	if err != nil {
		return nil, err
	}
	for _, e := range g.Settings {
		err = settleUnit(e, fmt.Sprintf("%.100s", backup.GetUnits()[e.Parameter.Name]))
		if err != nil {
			return nil, err
		}
		// A backup may give a unit only as the value of another parameter.
		source := g.wanted[unitSource(e.Parameter, causesOf(e.Parameter, g.has))]
		if source != nil && e.Unit == "" {
			e.Unit = source.Value.String()
		}
	}
	for name, reason := range backup.GetOmitted() {
		p := edit.Offered(d, name)
		if p != nil && isWanted(p) && g.wanted[p] == nil && strings.HasPrefix(reason, unread) {
			g.unread[p] = fmt.Sprintf("the backup lacks it, since %.*s", maxText, reason)
		}
	}
	return g, nil
}

// settleUnit gives a setting the symbol of its unit, which a backup may have with the number, in its list of units, or in both.
func settleUnit(e *edit.Edit, listed string) error {
	withNumber := e.Parameter.UnitSymbol(e.Unit)
	listed = e.Parameter.UnitSymbol(listed)
	if withNumber != "" && listed != "" && withNumber != listed {
		return failure.Invalid.Errorf("%s: its value is in %q, and the backup's units say %s; nothing is converted", e.Parameter.Name, e.Unit, listed)
	}
	e.Unit = cmp.Or(withNumber, listed)
	return nil
}

// readValues sorts a backup's values into settings to write, settings to compare, and foreign ones.
func (g *Goal) readValues(d *devices.Description, backup *pb.Backup, isWanted func(*profile.Parameter) bool) error {
	writable := map[string]*structpb.Value{}
	for _, name := range slices.Sorted(maps.Keys(backup.GetValues())) {
		given := backup.GetValues()[name]
		p := edit.Offered(d, name)
		known := d.Profile.Parameter(strings.ToLower(name))
		if known != nil && !isWanted(known) {
			continue
		}
		isByHand := p == nil || !p.IsRestored() || slices.Contains(backup.GetReadOnly(), name)
		// The name of a unit can depend on a variable that the restore has yet to assign, so it is checked in its turn.
		if !isByHand && (p.Kind != profile.UnitCode || p.Choices != nil) {
			writable[name] = given
			continue
		}
		v, givenUnit, err := readUnchecked(p, given)
		switch {
		case err != nil:
			return failure.Invalid.Errorf("%.100s: %v", name, err)
		case p == nil:
			unit := fmt.Sprintf("%.100s", backup.GetUnits()[name])
			g.Foreign = append(g.Foreign, &pb.Change{Name: fmt.Sprintf("%.100s", name), Requested: parameters.Message(v), Unit: unit, ReadOnly: true})
		default:
			e := edit.New(p, v)
			e.Unit = givenUnit
			g.add(e, isByHand)
		}
	}
	if len(g.Foreign) == len(backup.GetValues()) {
		writable = backup.GetValues() // it is no backup of this model, and the error says what is wrong with each name
	}
	edits, err := edit.Read(d, writable)
	for _, e := range edits {
		g.add(e, false)
	}
	g.Settings = g.inOrder()
	return err
}

// readUnchecked takes a value that the parameter, which may be nil, need not allow. The unit is as Parameter.Split gives it.
func readUnchecked(p *profile.Parameter, given *structpb.Value) (v profile.Value, unit string, err error) {
	field := new(profile.Field)
	if p != nil {
		field = &p.Field
	}
	v, err = parameters.ValueOf(field, given)
	if err != nil {
		return v, "", err
	}
	bare, unit, unreadable := v, "", error(nil)
	if p != nil {
		bare, unit, unreadable = p.Split(v)
	}
	n, _ := bare.Number()
	switch {
	case len(v.String()) > maxText || math.IsNaN(n) || math.IsInf(n, 0):
		return v, "", errors.New("no device holds such a value")
	case p == nil || unreadable != nil:
		return v, "", nil //nolint:nilerr // it is shown to a person as it was given
	case p.Kind == profile.UnitCode:
		return profile.Text(p.UnitSymbol(v.String())), "", nil
	}
	normal, unwritable := p.Check(bare)
	if unwritable == nil {
		bare = normal
	}
	return bare, unit, nil
}

func (g *Goal) add(e *edit.Edit, isByHand bool) {
	e.Change.ReadOnly = isByHand
	g.wanted[e.Parameter] = e
}

func (g *Goal) inOrder() (settings []*edit.Edit) {
	for _, p := range g.profile.Parameters {
		if e := g.wanted[p]; e != nil {
			settings = append(settings, e)
		}
	}
	return settings
}

// GoalOf recovers the goal from the intent of a restore. The settings share their lines with the record.
func GoalOf(d *devices.Description, intent *pb.AuditRecord) *Goal {
	g := emptyGoal(d)
	for _, line := range intent.GetChanges() {
		p := edit.Offered(d, line.GetName())
		if p == nil {
			g.Foreign = append(g.Foreign, line)
			continue
		}
		v, _ := parameters.ValueOf(&p.Field, line.GetRequested()) // the gateway wrote it itself
		g.wanted[p] = &edit.Edit{Parameter: p, Value: v, Unit: line.GetUnit(), Change: line}
	}
	g.Settings = g.inOrder()
	for _, left := range intent.GetLeftToDo() {
		if p := edit.Offered(d, left.GetName()); p != nil && left.GetValue() == nil {
			g.unread[p] = left.GetReason()
		}
	}
	return g
}

// Writable lists the settings that a restore writes.
func (g *Goal) Writable() []*edit.Edit {
	return slices.DeleteFunc(slices.Clone(g.Settings), func(e *edit.Edit) bool { return e.Change.GetReadOnly() })
}

// Blocks lists the blocks that tell whether a device has reached the goal.
func (g *Goal) Blocks() []*profile.Block {
	return blocksOf(g.profile, slices.AppendSeq(slices.Collect(maps.Keys(g.wanted)), maps.Keys(g.unread)))
}
