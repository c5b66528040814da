package gateway_test

import (
	"encoding/csv"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protojson"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/devices/sim"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func (r *rig) device(name string) *pb.Device {
	r.t.Helper()
	return get(r, "/v1/devices/"+name, new(pb.Device))
}

// steps lists a device's next steps, as "RESTORE:id JOIN_LOOP:".
func (r *rig) steps(name string) string {
	r.t.Helper()
	var all []string
	for _, step := range r.device(name).GetNextSteps() {
		all = append(all, strings.TrimPrefix(step.GetKind().String(), "NEXT_STEP_KIND_")+":"+step.GetFromDevice())
	}
	return strings.Join(all, " ")
}

// exchange kills a device, if one is given, plugs in another, and waits until the gateway has taken both in.
func (r *rig) exchange(old, next *sim.Device) (id string) {
	r.do(func() {
		if old != nil {
			old.Quirks.Silent = true
		}
		r.wires["a"].Devices = append(r.wires["a"].Devices, next)
	})
	time.Sleep(6 * time.Minute)
	return next.Identity.ID.String()
}

func (r *rig) takeOver(id, from string) *pb.AuditRecord {
	r.t.Helper()
	body := fmt.Sprintf(`{"reason": "replaced", "fromDevice": %q, "includeIdentity": true, "wait": "600s"}`, from)
	operation := ask(r, "POST /v1/devices/"+id+"/backup:restore", body, new(pb.Operation))
	Equal(r.t, "the restore's error", operation.GetError(), "")
	return operation.GetRecord()
}

// sources lists the devices of a measuring point's good samples, in the order in which they take over.
func (r *rig) sources(query string) string {
	r.t.Helper()
	var ids []string
	for page := new(pb.GetHistoryResponse); ids == nil || page.GetNextPageToken() != ""; {
		page = get(r, "/v1/devices/AT-001/history?pageSize=7&"+query+"&pageToken="+page.GetNextPageToken(), new(pb.GetHistoryResponse))
		for _, s := range page.GetSamples() {
			if s.GetQuality() == pb.Quality_QUALITY_GOOD {
				ids = append(ids, s.GetDeviceId())
			}
		}
		for _, b := range page.GetBuckets() {
			if b.Mean != nil {
				ids = append(ids, b.GetDeviceId())
			}
		}
	}
	return strings.Join(slices.Compact(ids), " ")
}

func (r *rig) exported(query string) string {
	r.t.Helper()
	_, text := r.call("/v1/history:export?withPredecessors=true&"+query, "")
	rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	Must(r.t, err)
	var series []string
	for _, row := range rows[1:] {
		series = append(series, row[2]+"/"+row[4])
	}
	return strings.Join(slices.Compact(series), " ")
}

func TestADeadDeviceIsReplacedWithItsSettingsAndItsHistory(t *testing.T) {
	t.Parallel()
	first := model(t, "stratos-pro-a411-ph", 1)
	Must(t, first.Set("descriptor", profile.Text("NEUTRALISATION")))
	old := first.Identity.ID.String()
	run(t, []*sim.Device{first, sim.NewTransmitter(7, 2, 2)}, func(t *testing.T, r *rig) {
		r.reload(idleLoop)
		time.Sleep(3 * time.Minute)
		second := first.Spare(0x51)
		id := r.exchange(first, second)
		Equal(t, "what is offered", r.steps(id), "RESTORE:"+old+" JOIN_LOOP:")
		r.restart()
		events := get(r, "/v1/events?kinds=EVENT_KIND_NEXT_STEP", new(pb.ListEventsResponse)).GetEvents()
		Equal(t, "events, once for each step", len(events), 2)
		Contains(t, fmt.Sprint(events), "may replace AT-001 ("+old+")", "address 0 with its loop current on")

		compare := `{"fromDevice": "AT-001", "includeIdentity": true}`
		differences := ask(r, "POST /v1/devices/"+id+"/backup:compare", compare, new(pb.CompareBackupResponse)).GetDifferences()
		Contains(t, summary(&pb.AuditRecord{Changes: differences}), "descriptor:>NEUTRALISATION", "poll_address:0>1", "tag:>AT-001")
		Equal(t, "writes so far", r.writes(), 0)

		record := r.takeOver(id, "AT-001")
		Contains(t, summary(record), "APPLIED", "poll_address:0>1>1", "loop_current_mode:on>off>off", "tag:>AT-001>AT-001")
		Equal(t, "the record's predecessor", record.GetPredecessor(), old)
		time.Sleep(time.Minute)
		r.restart()
		Equal(t, "the tag leads to", r.device("AT-001").GetId(), id)
		Equal(t, "its predecessor", r.device(id).GetPredecessor(), old)
		Equal(t, "what is still offered", r.steps(id), "")
		Equal(t, "the old one", fmt.Sprint(r.device(old).GetRetired(), r.device(old).GetSuccessor()), "true"+id)
		Equal(t, "whose backup stays", r.versions(old, "tag"), "1:AT-001")
		Equal(t, "history alone names no device", r.sources(""), "")

		third := r.exchange(second, first.Spare(0x52))
		Equal(t, "the first one's backup leads to the last of its point", r.takeOver(third, old).GetPredecessor(), id)
		time.Sleep(time.Minute)
		all := old + " " + id + " " + third
		Equal(t, "samples", r.sources("withPredecessors=true"), all)
		Equal(t, "buckets", r.sources("withPredecessors=true&step=30s&variable=ph"), all)
		at := get(r, "/v1/devices/AT-001/history?withPredecessors=true&atTime="+stamp(r.device(old).GetLastSeenTime().AsTime()), new(pb.GetHistoryResponse))
		Equal(t, "a value in the past", at.GetSamples()[0].GetDeviceId(), old)
		each := strings.ReplaceAll(all, " ", "/ph ") + "/ph"
		Equal(t, "an export", r.exported("device=AT-001&variable=pv"), each)
		Equal(t, "with the predecessors named too", r.exported("variable=ph"), each)
		Equal(t, "changes in the trail", len(get(r, "/v1/audit", new(pb.ListAuditRecordsResponse)).GetRecords()), 2)
	})
}

func TestOnlyADeviceThatCameAfterASilenceIsOfferedAsItsReplacement(t *testing.T) {
	t.Parallel()
	devices := []*sim.Device{sim.NewTransmitter(7, 1, 1), sim.NewTransmitter(7, 2, 2)}
	run(t, devices, func(t *testing.T, r *rig) {
		r.reload(idleLoop)
		late := r.exchange(nil, sim.NewTransmitter(7, 3, 3))
		r.stop()
		r.do(func() { devices[0].Quirks.Silent = true })
		r.start()
		Equal(t, "for those that were there already", r.steps("PT-002")+r.steps(late), "")

		r.fails("POST /v1/devices/"+late+"/backup:restore", `{"reason": "x", "fromDevice": "PT-002", "includeIdentity": true}`, 400, "has not fallen silent")
		r.fails("POST /v1/devices/"+late+"/backup:restore", `{"reason": "x", "fromDevice": "PT-002", "backup": {}}`, 400, "either backup or fromDevice")
		copied := ask(r, "POST /v1/devices/"+late+"/backup:restore", `{"reason": "x", "fromDevice": "PT-001", "wait": "60s"}`, new(pb.Operation))
		Equal(t, "copying settings makes no predecessor", copied.GetRecord().GetPredecessor()+r.device(late).GetPredecessor(), "")

		id := r.exchange(nil, sim.NewTransmitter(7, 4, 4))
		Equal(t, "for a new one", r.steps(id), "RESTORE:fb07000001")
		r.do(func() { devices[0].Quirks.Silent = false })
		time.Sleep(3 * time.Minute)
		Equal(t, "once the old one is back", r.steps(id), "")
	})
}

func TestDevicesWhoseAddressesArePutBackAreOfferedAsNoReplacements(t *testing.T) {
	t.Parallel()
	run(t, sim.Transmitters(3, 1), func(t *testing.T, r *rig) {
		settings := r.settings
		r.reload("loops: [{name: a, port: a, addresses: 4, latency: 300ms}]")
		time.Sleep(time.Minute)
		r.reload(settings)
		time.Sleep(time.Minute)
		Equal(t, "it is back", r.device("PT-003").GetOnline(), true)
		Equal(t, "offers", len(get(r, "/v1/events?kinds=EVENT_KIND_NEXT_STEP", new(pb.ListEventsResponse)).GetEvents()), 0)
	})
}

func TestATagThatTheReplacementHasAlreadyNamesNoBackup(t *testing.T) {
	t.Parallel()
	first := sim.NewTransmitter(7, 1, 1)
	Must(t, first.Set("pv_damping", profile.Number(7)))
	runWith(t, idleLoop, []*sim.Device{first}, func(t *testing.T, r *rig) {
		old := first.Identity.ID.String()
		id := r.exchange(first, tagged(sim.NewTransmitter(7, 1, 9), "PT-001"))
		r.fails("POST /v1/devices/"+id+"/backup:compare", `{"fromDevice": "PT-001"}`, 400, old, id)
		r.fails("POST /v1/devices/"+id+"/backup:restore", `{"reason": "x", "fromDevice": "PT-001"}`, 400, old, id)
		Contains(t, summary(r.takeOver(id, old)), "APPLIED", "pv_damping:0.5>7>7")
		r.fails("POST /v1/devices/PT-001/backup:restore", `{"reason": "x", "fromDevice": "PT-001"}`, 400, old, id)
	})
}

func TestARejectedRestoreLeavesTheOfferStanding(t *testing.T) {
	t.Parallel()
	first := sim.NewTransmitter(7, 1, 1)
	runWith(t, idleLoop, []*sim.Device{first}, func(t *testing.T, r *rig) {
		old := first.Identity.ID.String()
		second := tagged(sim.NewTransmitter(7, 0, 9), "PT-001")
		second.Quirks.WriteProtected = true
		id := r.exchange(first, second)
		body := fmt.Sprintf(`{"reason": "x", "fromDevice": %q, "includeIdentity": true, "wait": "600s"}`, old)
		record := ask(r, "POST /v1/devices/"+id+"/backup:restore", body, new(pb.Operation)).GetRecord()
		Equal(t, "outcome", record.GetOutcome(), pb.Outcome_OUTCOME_REJECTED)
		Equal(t, "the record's predecessor", record.GetPredecessor(), "")
		Equal(t, "the old one is retired", r.device(old).GetRetired(), false)
		Contains(t, r.steps(id), "RESTORE:"+old)

		r.do(func() { second.Quirks.WriteProtected = false })
		Equal(t, "the predecessor after a second try", r.takeOver(id, old).GetPredecessor(), old)
	})
}

func TestAnotherModelCanBeGivenAPredecessor(t *testing.T) {
	t.Parallel()
	const old = "fb07000001"
	first := tagged(sim.NewTransmitter(7, 1, 1), "AT-001")
	run(t, []*sim.Device{first, sim.NewTransmitter(7, 2, 2)}, func(t *testing.T, r *rig) {
		r.reload(idleLoop)
		second := tagged(sim.NewTransmitter(6, 1, 9), "AT-001")
		id := r.exchange(first, second)
		Equal(t, "what is offered", r.steps(id), "SET_PREDECESSOR:"+old)
		route := "POST /v1/devices/" + id + "/predecessor"
		link := func(to string) string { return fmt.Sprintf(`{"reason": "new model", "predecessor": %q}`, to) }
		r.fails(route, link("PT-002"), 400, "has not fallen silent")
		r.fails(route, link(id), 400, "itself")
		r.fails(route, link("nobody"), 404, "predecessor")
		r.fails(route, `{"predecessor": "`+old+`"}`, 400, "reason")
		r.token = "reader"
		r.fails(route, link(old), 403)
		r.token = "writer"

		Equal(t, "the record", r.write(route, link(old)).GetKind(), pb.AuditKind_AUDIT_KIND_PREDECESSOR)
		Equal(t, "the point", r.sources("withPredecessors=true"), old+" "+id)
		r.fails("POST /v1/devices/PT-002/predecessor", link(old), 400, "replaced by "+id+" already")
		r.write(route, link(""))
		r.restart()
		Equal(t, "after taking that back", r.sources("withPredecessors=true"), id)
		Equal(t, "nothing is offered again", r.steps(id)+r.device(old).GetSuccessor(), "")
		Equal(t, "the trail", r.trail(""), "DENIED; APPLIED; APPLIED")

		// The old one is repaired, and takes its point back.
		r.write(route, link(old))
		r.do(func() {
			second.Quirks.Silent = true
			first.Quirks.Silent = false
		})
		time.Sleep(3 * time.Minute)
		r.write("POST /v1/devices/"+old+"/predecessor", link(id))
		time.Sleep(time.Minute)
		Equal(t, "the point in the end", r.sources("withPredecessors=true"), old+" "+id+" "+old)
		Equal(t, "writes", r.writes(), 0)
	})
}

func TestANewDeviceAtAddressZeroIsOfferedAPlaceOnTheLoop(t *testing.T) {
	t.Parallel()
	for revision, want := range map[uint8]string{
		7: "APPLIED tag:>A-03>A-03 poll_address:0>3>3 loop_current_mode:on>off>off",
		5: "APPLIED tag:>A-03>A-03 poll_address:0>3>3",
	} {
		devices := []*sim.Device{sim.NewTransmitter(6, 1, 1), sim.NewTransmitter(6, 2, 2)}
		run(t, devices, func(t *testing.T, r *rig) {
			r.reload(idleLoop)
			id := r.exchange(devices[1], tagged(sim.NewTransmitter(revision, 0, 9), ""))
			Equal(t, "what is offered", r.steps(id), "JOIN_LOOP:")
			body, err := protojson.Marshal(&pb.UpdateParametersRequest{Reason: "new", Values: r.device(id).GetNextSteps()[0].GetValues()})
			Must(t, err)
			record := r.write("PATCH /v1/devices/"+id+"/parameters", string(body))
			slices.SortFunc(record.Changes, func(a, b *pb.Change) int { return strings.Compare(b.GetName(), a.GetName()) })
			Equal(t, "the change, which passes over the silent device's address", summary(record), want)
			Equal(t, "afterwards", r.steps(id), "")
		})
	}
	run(t, []*sim.Device{sim.NewTransmitter(7, 0, 1)}, func(t *testing.T, r *rig) {
		r.reload(idleLoop)
		time.Sleep(time.Minute)
		Equal(t, "alone on its loop", r.steps("fb07000001"), "")
	})
}
