package plant

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop"
)

// maxCandidates is how many silent devices are offered as the predecessor of one new device.
const maxCandidates = 5

// reviewSteps works out anew what to suggest for each device of a loop, and announces what is new.
func (p *Plant) reviewSteps(loopName string) {
	var present, gone []*pb.Device
	for _, e := range p.members[loopName] {
		if !e.live.GetRetired() {
			present = append(present, e.live)
		}
		if !e.stored.GetOnline() && e.live.GetSuccessor() == "" {
			gone = append(gone, e.live)
		}
	}
	for _, e := range p.members[loopName] {
		var steps []*pb.NextStep
		if e.stored.GetOnline() && e.stored.GetAnswersOn() == "" {
			steps = append(replacementSteps(e.live, gone), p.joiningSteps(e.live, present)...)
		}
		p.offer(e, steps)
	}
}

func (p *Plant) offer(e *deviceEntry, steps []*pb.NextStep) {
	offered := e.live.GetNextSteps()
	if slices.EqualFunc(offered, steps, func(a, b *pb.NextStep) bool { return proto.Equal(a, b) }) {
		return
	}
	p.amend(e, func(d *pb.Device) { d.NextSteps = steps })
	for _, step := range steps {
		isKnown := slices.ContainsFunc(offered, func(old *pb.NextStep) bool {
			return old.GetKind() == step.GetKind() && old.GetFromDevice() == step.GetFromDevice()
		})
		if !isKnown {
			code := strings.ToLower(strings.TrimPrefix(step.GetKind().String(), "NEXT_STEP_KIND_"))
			p.emit(p.now(), &pb.Event{Kind: pb.EventKind_EVENT_KIND_NEXT_STEP, Loop: e.live.GetLoop(), DeviceId: e.live.GetId(), Code: code, Text: step.GetText()})
		}
	}
}

// replacementSteps offers the devices that had fallen silent before this one came, and are of its type or were at its address.
func replacementSteps(d *pb.Device, gone []*pb.Device) (steps []*pb.NextStep) {
	if len(d.GetTenures()) > 0 || d.GetArrivalTime() == nil {
		return nil
	}
	var candidates []*pb.Device
	for _, old := range gone {
		wentFirst := old.GetLastSeenTime().AsTime().Before(d.GetArrivalTime().AsTime())
		if wentFirst && (isOfSameType(old, d) || IsAtAddressOf(old, d)) {
			candidates = append(candidates, old)
		}
	}
	slices.SortFunc(candidates, func(a, b *pb.Device) int {
		return cmp.Or(
			trueFirst(IsAtAddressOf(a, d), IsAtAddressOf(b, d)),
			b.GetLastSeenTime().AsTime().Compare(a.GetLastSeenTime().AsTime()),
			strings.Compare(a.GetId(), b.GetId()))
	})
	for _, old := range candidates[:min(len(candidates), maxCandidates)] {
		steps = append(steps, replacementStep(d, old))
	}
	return steps
}

func replacementStep(d, old *pb.Device) *pb.NextStep {
	step := &pb.NextStep{Kind: pb.NextStepKind_NEXT_STEP_KIND_SET_PREDECESSOR, FromDevice: old.GetId()}
	var advice string
	switch {
	case !isOfSameType(old, d):
		advice = "That is another model, so no backup fits; set it as the predecessor to join their histories"
	case old.GetBackupTime() == nil:
		advice = "The gateway has no backup of it; restore one of your own, or set it as the predecessor to join their histories"
	default:
		step.Kind = pb.NextStepKind_NEXT_STEP_KIND_RESTORE
		advice = "Compare with its backup, and restore that with its tag and address"
	}
	step.Text = fmt.Sprintf("it may replace %s, which has fallen silent %s. %s", nameOf(old), place(old), advice)
	return step
}

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

func isOfSameType(a, b *pb.Device) bool {
	return a.GetIdentity().GetDeviceType() == b.GetIdentity().GetDeviceType()
}

// IsAtAddressOf reports whether two devices were last known at one poll address of one loop.
func IsAtAddressOf(a, b *pb.Device) bool {
	return a.GetLoop() == b.GetLoop() && a.PollAddress != nil && b.PollAddress != nil && a.GetPollAddress() == b.GetPollAddress()
}

// joiningSteps is for a device that is as it comes from the factory, at address 0 with its current on, among others.
// One that has a predecessor is offered that device's tags and address.
func (p *Plant) joiningSteps(d *pb.Device, present []*pb.Device) []*pb.NextStep {
	l := p.loops[d.GetLoop()]
	isAtZero := d.PollAddress != nil && d.GetPollAddress() == 0
	hasCompany := func(other *pb.Device) bool { return other.GetPollAddress() != 0 }
	var old *pb.Device
	if e := p.devices[d.GetPredecessor()]; e != nil {
		old = e.live
	}
	if l == nil || !isAtZero || !d.GetLoopCurrentOn() || !slices.ContainsFunc(present, hasCompany) {
		return namingSteps(d, old, present)
	}
	const problem = "it is at address 0 with its loop current on, which adds to the others' on a multidrop loop, and is in the way of the next new device"
	step := &pb.NextStep{Kind: pb.NextStepKind_NEXT_STEP_KIND_JOIN_LOOP}
	address, isFound := freeAddress(d, addressesFor(d, old, l.addresses), present)
	if !isFound {
		step.Text = problem + ". None of the loop's addresses is free for it; add one to the configuration"
		return []*pb.NextStep{step}
	}
	step.Values = inheritedTags(d, old, present)
	naming := "its predecessor's tag " + old.GetTag()
	if step.Values == nil {
		tag := suggestTag(d, address, present)
		step.Values = map[string]*structpb.Value{"tag": structpb.NewStringValue(tag)}
		naming = "a tag such as " + tag
	}
	step.Text = fmt.Sprintf("%s. Give it address %d, %s, and switch its current off", problem, address, naming)
	step.Values["poll_address"] = structpb.NewNumberValue(float64(address))
	if !isHART5(d) {
		step.Values["loop_current_mode"] = structpb.NewStringValue("off")
	}
	return []*pb.NextStep{step}
}

// namingSteps is for a device that needs no other address, but has no tag. Its predecessor may be nil.
func namingSteps(d, old *pb.Device, present []*pb.Device) []*pb.NextStep {
	if !d.GetTagRead() || d.GetTag() != "" {
		return nil
	}
	values := inheritedTags(d, old, present)
	if values == nil {
		return nil
	}
	text := "it has no tag. Give it its predecessor's tag " + old.GetTag()
	return []*pb.NextStep{{Kind: pb.NextStepKind_NEXT_STEP_KIND_JOIN_LOOP, Text: text, Values: values}}
}

// inheritedTags gives the values of a predecessor's tag and long tag. It is nil without a predecessor, or if its tag is empty or taken.
func inheritedTags(d, old *pb.Device, present []*pb.Device) map[string]*structpb.Value {
	if !isTagFree(old.GetTag(), d, present) {
		return nil
	}
	values := map[string]*structpb.Value{"tag": structpb.NewStringValue(old.GetTag())}
	if old.GetLongTag() != "" && !isHART5(d) {
		values["long_tag"] = structpb.NewStringValue(old.GetLongTag())
	}
	return values
}

// isTagFree reports whether a tag would be a device's alone on its loop.
func isTagFree(tag string, d *pb.Device, present []*pb.Device) bool {
	return tag != "" && !slices.ContainsFunc(present, func(other *pb.Device) bool { return other.GetId() != d.GetId() && other.GetTag() == tag })
}

// addressesFor puts the address that a device's predecessor had on this loop before the loop's own. The predecessor may be nil.
func addressesFor(d, old *pb.Device, searched []hart.PollAddress) []hart.PollAddress {
	if old.GetLoop() != d.GetLoop() {
		return searched
	}
	return append([]hart.PollAddress{hart.PollAddress(old.GetPollAddress())}, searched...)
}

// isHART5 is true of a device whose address alone decides its loop current, and goes only to 15.
func isHART5(d *pb.Device) bool { return d.GetIdentity().GetHartRevision() < 6 }

// freeAddress passes over the addresses of silent devices, which may only be switched off.
func freeAddress(d *pb.Device, candidates []hart.PollAddress, present []*pb.Device) (address hart.PollAddress, isFound bool) {
	for _, address := range candidates {
		isTaken := slices.ContainsFunc(present, func(other *pb.Device) bool { return other.GetPollAddress() == uint32(address) })
		if address != 0 && !isTaken && (address <= hart.MaxHART5Address || !isHART5(d)) {
			return address, true
		}
	}
	return 0, false
}

var notForTags = regexp.MustCompile(`[^A-Z0-9]`)

// suggestTag keeps a tag that is the device's alone, and otherwise makes one of the loop's name and the address.
func suggestTag(d *pb.Device, address hart.PollAddress, present []*pb.Device) string {
	if isTagFree(d.GetTag(), d, present) {
		return d.GetTag()
	}
	stem := notForTags.ReplaceAllString(strings.ToUpper(d.GetLoop()), "")
	return fmt.Sprintf("%.5s-%02d", cmp.Or(stem, "LOOP"), address)
}

// noteLoopCurrent takes the mode of the loop current from the replies that tell it.
func noteLoopCurrent(d *pb.Device, r loop.DeviceReport) {
	if isHART5(d) && d.PollAddress != nil && d.GetIdentity() != nil {
		d.LoopCurrentOn = new(d.GetPollAddress() == 0)
		return
	}
	if r.Request == nil || !r.Reply.Code.HasData() || r.Request.Command != hart.ReadLoopConfig && r.Request.Command != hart.WritePollAddress {
		return
	}
	config, err := hart.DecodeLoopConfig(r.Reply.Data)
	if err == nil {
		d.LoopCurrentOn = new(config.CurrentOn)
	}
}
