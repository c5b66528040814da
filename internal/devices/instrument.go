package devices

import (
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
)

// Instrument is all that is known of one device. It is not safe for concurrent use.
type Instrument struct {
	catalog    *profile.Catalog
	profile    *profile.Profile
	identity   hart.Identity
	label      hart.Label
	longTag    string
	loopConfig *hart.LoopConfig // nil until command 7 has answered

	status     hart.DeviceStatus
	extended   hart.ExtendedStatus
	additional []byte // the last reply to command 48
	// categories holds the blocks that say how the device's user has weighed its diagnostics. Nil is a refusal.
	categories map[*profile.Block][]byte

	assignments *[hart.DynamicCount]hart.VariableCode // nil until command 50 has answered
	classes     [hart.DynamicCount]hart.Classification
	method      method
	proven      bool // the method has brought values
	noStandard  bool // it has refused codes 246 to 249
	cautious    bool // it refuses a whole request for one variable that it lacks
	statusMoves bool // command 48 has changed since absent variables were last tried
	maxSlots    int
	minSlots    int
	points      []*point

	chores       chores
	reconsiderAt time.Time
	changes      uint64
	restarts     uint64
}

// reconsiderEvery is how often refused commands and absent variables are tried again.
const reconsiderEvery = 10 * time.Minute

// NewInstrument starts from the device's reply to command 0.
func NewInstrument(catalog *profile.Catalog, identity hart.Identity, status hart.DeviceStatus, now time.Time) *Instrument {
	in := &Instrument{catalog: catalog, identity: identity, status: status, extended: identity.Extended}
	in.rereadSettings(now)
	in.chores.done(hart.ReadIdentity, now)
	return in
}

// Identity is the device's last reply to command 0.
func (in *Instrument) Identity() hart.Identity { return in.identity }

// Status is the device status of the last reply.
func (in *Instrument) Status() hart.DeviceStatus { return in.status }

// PollAddress is the address that the device last gave when asked.
func (in *Instrument) PollAddress() (hart.PollAddress, bool) {
	if in.loopConfig == nil || in.chores.of(hart.ReadLoopConfig).putAside() {
		return 0, false
	}
	return in.loopConfig.PollAddress, true
}

// HasTag reports whether the text is the device's tag or long tag.
func (in *Instrument) HasTag(tag string) bool {
	return tag != "" && (equalTags(tag, in.label.Tag) || equalTags(tag, in.longTag))
}

// Absorb takes in a reply to a request, and returns the variables that it brought.
func (in *Instrument) Absorb(request hart.Request, reply hart.Reply, now time.Time) []Variable {
	if reply.Code.Class() == hart.ClassCommError {
		return nil
	}
	if !now.Before(in.reconsiderAt) {
		defer in.reconsider(now)
	}
	in.noteStatus(reply.Status, now)
	switch {
	case reply.Code.IsPending():
		return nil
	case isPoll(request.Command):
		return in.absorbPoll(request, reply, now)
	case in.queried(request) != nil:
		return in.absorbQuery(in.queried(request), reply, now)
	case in.noteCategories(request, reply.Data):
	case reply.Code.HasData():
		in.absorbSetting(reply, now)
	case in.chores.refused(request.Command, reply.Code == hart.NotImplemented, now):
		in.doWithout(request.Command)
	}
	return nil
}

// Unanswered notes that the device did not reply to a request. Some devices
// ignore commands that they lack.
func (in *Instrument) Unanswered(request hart.Request, now time.Time) {
	switch {
	case request.Command == hart.ReadVariables && !in.proven:
		in.use(byDynamic)
	case in.noteCategories(request, nil):
	case !isPoll(request.Command) && in.chores.refused(request.Command, false, now):
		in.doWithout(request.Command)
	}
}

// Returned notes that the device answers again after a silence, in which anything may have changed.
func (in *Instrument) Returned(now time.Time) { in.rereadSettings(now) }

// UseCatalog replaces the profiles, and reports whether the device's own is another now.
func (in *Instrument) UseCatalog(catalog *profile.Catalog, now time.Time) bool {
	if in.catalog = catalog; catalog.Match(in.identity) == in.profile {
		return false
	}
	in.rereadSettings(now)
	return true
}

func (in *Instrument) noteStatus(status hart.DeviceStatus, now time.Time) {
	risen, moved := status&^in.status, status^in.status
	in.status = status
	if risen&hart.ColdStart != 0 {
		in.restarts++
	}
	// With a change counter, the change is counted when command 0 shows it.
	if risen&hart.ConfigChanged != 0 && !in.identity.HasCounter {
		in.changes++
	}
	if risen&(hart.ColdStart|hart.ConfigChanged) != 0 {
		in.rereadSettings(now)
		in.chores.want(hart.ReadIdentity)
	}
	if moved&^(hart.ColdStart|hart.ConfigChanged) != 0 {
		in.statusMoved()
	}
}

func (in *Instrument) noteExtended(extended hart.ExtendedStatus) {
	if extended != in.extended {
		in.extended = extended
		in.statusMoved()
	}
}

func (in *Instrument) statusMoved() {
	in.chores.want(hart.ReadAdditionalStatus)
	for _, p := range in.points {
		p.statusAt = time.Time{}
	}
}

// rereadSettings forgets what the device has refused, and asks for everything afresh.
func (in *Instrument) rereadSettings(now time.Time) {
	if matched := in.catalog.Match(in.identity); matched != in.profile {
		in.profile, in.points = matched, nil
	}
	in.categories = map[*profile.Block][]byte{}
	in.chores.reset(in.profile.Knows)
	in.chores.want(hart.ReadAdditionalStatus, hart.ReadLabel)
	if in.identity.Revision >= 6 {
		in.chores.want(hart.ReadLongTag, hart.ReadLoopConfig)
	}
	in.restartMethod(now)
}

func (in *Instrument) absorbSetting(reply hart.Reply, now time.Time) {
	switch reply.Command {
	case hart.ReadIdentity:
		in.absorbIdentity(reply.Data, now)
	case hart.ReadLabel:
		label := hart.DecodeLabel(reply.Data)
		// Without a counter, and with the flag stuck on, this is the only sign of a change.
		if label != in.label && !in.identity.HasCounter && !in.chores.isWanted(hart.ReadLabel) {
			in.changes++
		}
		in.label = label
	case hart.ReadLongTag:
		in.longTag = hart.DecodeLongTag(reply.Data)
	case hart.ReadLoopConfig, hart.WritePollAddress:
		if config, err := hart.DecodeLoopConfig(reply.Data); err == nil {
			in.loopConfig = &config
		}
	case hart.ReadAdditionalStatus:
		in.absorbAdditional(reply.Data[:min(len(reply.Data), hart.MaxStatusBytes)])
	case hart.ReadClassifications:
		in.classes = hart.DecodeClassifications(reply.Data)
	case hart.ReadAssignments:
		in.assign(hart.DecodeAssignments(reply.Data))
	default:
		return
	}
	in.chores.done(reply.Command, now)
}

func (in *Instrument) absorbAdditional(data []byte) {
	// A change may be a sensor that has come or gone, or another parameter set.
	if in.additional != nil && !slices.Equal(data, in.additional) && len(in.profile.Variables) > 0 {
		in.statusMoves = true
		in.chores.want(hart.ReadAssignments)
		for _, p := range in.points {
			p.absent = p.absent && !p.wasRead()
		}
	}
	in.additional = slices.Clone(data)
	if in.identity.Revision >= 6 && len(data) > hart.ExtendedStatusByte {
		in.extended = hart.ExtendedStatus(data[hart.ExtendedStatusByte])
	}
}

func (in *Instrument) absorbIdentity(data []byte, now time.Time) {
	identity, err := hart.DecodeIdentity(data)
	if err != nil || identity.ID != in.identity.ID {
		return
	}
	old := in.identity
	in.identity = identity
	if identity.ChangeCounter != old.ChangeCounter || identity.Revision != old.Revision || identity.DeviceRevision != old.DeviceRevision {
		in.changes++
		in.rereadSettings(now)
	}
	if identity.Extended != old.Extended {
		in.chores.want(hart.ReadAdditionalStatus)
	}
}

// doWithout drops what a command had told, now that the device no longer answers it.
func (in *Instrument) doWithout(command hart.Command) {
	switch command {
	case hart.ReadAdditionalStatus:
		in.additional = nil
	case hart.ReadClassifications:
		in.classes = [hart.DynamicCount]hart.Classification{}
	case hart.ReadAssignments:
		if in.assignments == nil {
			in.use(in.method)
		}
	default:
	}
}
