//go:build unix

package e2e

import (
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp/kb"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// stubReplacement is a device with the answers that a simulated loop takes too long to bring about.
// It has replaced one that the caller may not see, and is offered as the replacement of TT-1500.
type stubReplacement struct {
	device                       *pb.Device
	isCompared, isRestored       atomic.Bool
	isAddressTaken               atomic.Bool
	running                      atomic.Pointer[pb.RunningRestore]
	restores, predecessorChanges syncBuffer
}

func (s *stubReplacement) serve(mux *http.ServeMux, device, silent *pb.Device) {
	s.device = device
	device.Predecessor = "00000fffff"
	device.NextSteps = []*pb.NextStep{{Kind: pb.NextStepKind_NEXT_STEP_KIND_SET_PREDECESSOR, FromDevice: silent.GetId(), Text: "it may replace TT-1500"}}
	path := "/v1/devices/" + device.GetId()
	stubAnswer(mux, path, func(*http.Request) proto.Message { return s.describe() })
	stubAnswer(mux, path+"/backups", s.backups)
	stubAnswer(mux, path+"/backup:compare", s.comparison)
	stubAnswer(mux, "/v1/operations/op", s.operation)
	stubAnswer(mux, path+"/backups:compare", func(r *http.Request) proto.Message {
		if r.FormValue("baseBackupId") == r.FormValue("backupId") {
			return new(pb.CompareVersionsResponse)
		}
		added := &pb.Change{Name: "alpha", After: structpb.NewNumberValue(2.1), Unit: "%/K"}
		return &pb.CompareVersionsResponse{Version: 2, BaseVersion: 1, Differences: []*pb.Change{added}}
	})
	stubAnswer(mux, path+"/backup:restore", func(r *http.Request) proto.Message {
		asked := stubRequest(r, new(pb.RestoreBackupRequest))
		if asked.GetRequestId() == s.running.Load().GetRequestId() {
			return &pb.Operation{Id: "op"}
		}
		_, _ = fmt.Fprintln(&s.restores, asked.GetFromVersion(), asked.GetFromBackupId(), asked.GetAllowLoopCurrent(), asked.GetReason())
		if !asked.GetIncludeIdentity() {
			return &pb.Operation{Id: "refused"}
		}
		s.running.Store(&pb.RunningRestore{
			OperationId: "op", DeviceId: device.GetId(), BackupDevice: device.GetId(), Actor: "shift-a", Reason: asked.GetReason(),
			RequestId: asked.GetRequestId(), StartTime: timestamppb.Now(), Progress: &pb.Progress{Done: 7, Total: 20},
		})
		return &pb.Operation{Id: "op"}
	})
	stubAnswer(mux, "/v1/operations/refused", func(*http.Request) proto.Message {
		return &pb.Operation{Id: "refused", Done: true, Error: "the damping has changed since the preview"}
	})
	stubAnswer(mux, path+"/predecessor", func(r *http.Request) proto.Message {
		asked := stubRequest(r, new(pb.SetPredecessorRequest))
		_, _ = fmt.Fprintf(&s.predecessorChanges, "%s:%s\n", asked.GetReason(), asked.GetPredecessor())
		return &pb.AuditRecord{Kind: pb.AuditKind_AUDIT_KIND_PREDECESSOR, Outcome: pb.Outcome_OUTCOME_APPLIED}
	})
	mux.HandleFunc(path+"/history", func(w http.ResponseWriter, r *http.Request) {
		if r.FormValue("withPredecessors") == "true" {
			http.Error(w, `{"code": 7, "message": "not your loop"}`, http.StatusForbidden)
			return
		}
		_, _ = fmt.Fprint(w, stubJSON(stubHistory()))
	})
}

// describe gives the device with the restore that is under way.
func (s *stubReplacement) describe() *pb.Device {
	device := proto.CloneOf(s.device)
	if running := s.running.Load(); running != nil && !s.isRestored.Load() {
		device.Restores = []*pb.RunningRestore{running}
	}
	return device
}

// stubRequest decodes a body. One that is not valid leaves the message empty, which its test then sees.
func stubRequest[M proto.Message](r *http.Request, into M) M {
	body, _ := io.ReadAll(r.Body)
	_ = protojson.Unmarshal(body, into)
	return into
}

func (s *stubReplacement) backups(r *http.Request) proto.Message {
	backup := &pb.Backup{DeviceId: s.device.GetId(), Tag: s.device.GetTag(), Version: 2, BackupId: "2-ours", Time: timestamppb.Now(), Omitted: map[string]string{"message": "it was refused"}}
	page := &pb.ListBackupsResponse{Backups: []*pb.Backup{backup}, Caveat: "the device has been changed", Progress: &pb.Progress{Done: 3, Total: 40}}
	if r.FormValue("pageToken") == "" {
		page.NextPageToken = "1"
	} else {
		backup.Version, backup.BackupId, backup.Gateway = 1, "1-theirs", "south"
	}
	return page
}

func (s *stubReplacement) comparison(r *http.Request) proto.Message {
	if !s.isCompared.Load() {
		return &pb.CompareBackupResponse{Progress: &pb.Progress{Done: 5, Total: 9}}
	}
	var refusals []*pb.RestoreRefusal
	if stubRequest(r, new(pb.CompareBackupRequest)).GetIncludeIdentity() {
		refusals = append(refusals, &pb.RestoreRefusal{Text: "set allowLoopCurrent", OverriddenBy: "allowLoopCurrent"})
	}
	if refusals != nil && s.isAddressTaken.Load() {
		refusals = append(refusals, &pb.RestoreRefusal{Text: "address 3 is taken"})
	}
	return &pb.CompareBackupResponse{
		Refusals: refusals,
		Warnings: []string{"the device says that it is locked"},
		Progress: &pb.Progress{Done: 9, Total: 9},
		Omitted:  map[string]string{"message": "the backup lacks it"},
		Differences: []*pb.Change{
			{Name: "pv_damping", Before: structpb.NewNumberValue(1), Requested: structpb.NewNumberValue(4), Unit: "s"},
			{Name: "limit", Before: structpb.NewNumberValue(20), Requested: structpb.NewNumberValue(77), UnitBefore: "°C", Unit: "°F", ReadOnly: true},
		},
	}
}

func (s *stubReplacement) operation(*http.Request) proto.Message {
	if !s.isRestored.Load() {
		return &pb.Operation{Id: "op", Progress: &pb.Progress{Done: 7, Total: 20}}
	}
	return &pb.Operation{Id: "op", Done: true, Record: &pb.AuditRecord{Kind: pb.AuditKind_AUDIT_KIND_RESTORE, Outcome: pb.Outcome_OUTCOME_APPLIED}}
}

func (s *stubReplacement) testVersions(_ *testing.T, b *chromiumTab) {
	b.goTo("#/devices/" + s.device.GetId() + "/backups")
	b.await("main", "The device has been changed", "3 of 40")
	b.press("[data-version='2'] button", "Changes")
	b.await("dialog tbody", "Alpha", "not in this version", "2.1 %/K")
	b.await("dialog thead", "Version 1", "Version 2")
	b.choose("dialog [name=version]", "2")
	b.await("dialog", "No value differs")
	b.keys(kb.Escape)
	b.press("[data-version='2'] button", "1 left out")
	b.await("dialog tbody", "Message", "it was refused")
	b.keys(kb.Escape)
	b.press(".pager button", "Older")
	b.awaitExactly(".backups td:first-child", "1")
	b.await(".backups", "by south")
	b.press(".pager button", "Newer")
	b.awaitExactly(".backups td:first-child", "2")

	b.press("main button", "From another device")
	b.choose("dialog [name=device]", " ")
	b.enter("dialog [name=other]", s.device.GetId()+"\r")
	b.press("dialog button", "Older versions")
	b.choose("dialog [name=version]", "1")
	b.await("dialog .facts", "1, taken")
	b.closeDialog()
}

func (s *stubReplacement) testRestore(t *testing.T, b *chromiumTab) {
	b.goTo("#/")
	b.goTo("#/devices/" + s.device.GetId() + "/backups")
	b.press("[data-version='2'] button", "Restore")
	b.await("dialog", "This backup may be out of date", "Reading 5 of 9")
	s.isCompared.Store(true)
	b.await("dialog .writable", "PV damping", "4 s")
	b.await("dialog .by-hand", "Limit", "20 °C", "77 °F")
	b.await("dialog .omitted", "Message", "the backup lacks it")
	b.await("dialog .warning", "it is locked")

	// Neither a late refusal nor one in the comparison loses the reason.
	b.enter("dialog [name=reason]", "undo\r")
	b.await("dialog:has([name=reason])", "Nothing was written", "changed since the preview")
	s.isAddressTaken.Store(true)
	b.tick("dialog [name=identity]")
	b.await("dialog", "would be refused", "3 is taken")
	Equal(t, "forms while it would be refused", b.count("dialog form"), "0")
	s.isAddressTaken.Store(false)
	b.press("dialog button", "Check again")
	b.await("dialog form", "This switches the loop current on")
	Equal(t, "it can be sent without the tick", b.eval("document.querySelector('dialog form').checkValidity()"), "false")
	b.tick("dialog [name=current]")
	b.loseNextAnswer()
	b.press("dialog button", "Restore to device")
	b.press("dialog button", "Ask again")
	b.await("dialog", "step 7 of 20")
	b.keys(kb.Escape)
	b.awaitExactly("dialog", "")

	// A tab that has not begun the restore knows of it all the same.
	b.eval("sessionStorage.clear()")
	b.await("main", "is being restored", "Begun by shift-a", "Step 7 of 20", "No restore is possible", "under way")
	b.goTo("#/?search=TT-1")
	b.await(".devices", "Being restored", "Step 7 of 20, by shift-a")
	b.await("main", "1 restore under way")
	b.press(".steps button", "Show the restore")
	b.await("dialog", "step 7 of 20")
	s.isRestored.Store(true)
	b.await("dialog", "Applied", "holds the backup’s settings")
	b.keys(kb.Escape)
	Equal(t, "restores", s.restores.String(), "2 2-ours false undo\n2 2-ours true undo\n")
}

func (s *stubReplacement) testTrendAlone(_ *testing.T, b *chromiumTab) {
	b.goTo("#/devices/" + s.device.GetId())
	b.await(".trend", "this device alone")
	b.await(".chart .mean")
}

func (s *stubReplacement) testPredecessor(t *testing.T, b *chromiumTab) {
	b.goTo("#/devices/" + s.device.GetId() + "/events")
	for _, control := range []string{"Set as predecessor", "It replaces none"} {
		b.press(".steps button", control)
		b.await("dialog", "Nothing is sent to any device")
		b.enter("dialog [name=reason]", "swapped\r")
		b.outcome("Applied", "The gateway has recorded it")
		b.keys(kb.Escape)
		b.awaitExactly("dialog", "")
	}
	b.goTo("#/devices/" + s.device.GetId() + "/replacement")
	b.press("main button", "Set predecessor")
	b.choose("dialog [name=device]", "00000eeeee")
	b.press("dialog button", "Continue")
	b.confirm("Applied")
	b.press("main button", "Take back")
	b.await("dialog", "history of 00000fffff is no longer part")
	b.confirm("Applied")
	Equal(t, "requests", s.predecessorChanges.String(), "swapped:00000005dc\nswapped:\nwhy:00000eeeee\nwhy:\n")
}
