package input

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/lib/suggest"
)

// This file finds the backup in a file that is posted as it was saved: the answer of GetBackup or
// ListBackups, a list of backups, or a backup alone, with or without the request's other fields beside it.

var (
	backupType = new(pb.Backup).ProtoReflect().Descriptor()
	// besideBackups is what the answers have apart from their backups.
	besideBackups = []string{"progress", "caveat", "nextPageToken", "next_page_token"}
)

func isBackup(message protoreflect.MessageDescriptor) bool { return message == backupType }

// backupField is nil for a request that takes no backup.
func (f *form) backupField() protoreflect.FieldDescriptor {
	field := f.field("backup")
	if field == nil || !isBackup(field.Message()) {
		return nil
	}
	return field
}

// saved is a file, taken apart.
type saved struct {
	backups []*pb.Backup
	isList  bool
	others  []member // that are no part of a backup or of an answer
}

func (f *form) readWithBackup(whole rawJSON, fromURL *form) error {
	file, err := f.takeApart(whole, true)
	if err != nil {
		return err
	}
	err = f.readMembers(file.others)
	if err != nil {
		return err
	}
	err = f.add(fromURL)
	if err != nil || len(file.backups) == 0 {
		return err
	}
	chosen := file.backups[0]
	if file.isList {
		chosen, err = f.choose(file.backups)
	}
	if err != nil {
		return err
	}
	f.message.Set(f.backupField(), protoreflect.ValueOfMessage(chosen.ProtoReflect()))
	return nil
}

// takeApart reads a body, or what a body gives as its backup, which may be a whole file again.
func (f *form) takeApart(whole rawJSON, isBody bool) (file saved, err error) {
	if whole.isArray() {
		return f.readList(whole)
	}
	members, err := whole.members()
	if err != nil {
		return file, err
	}
	isHolder := func(m member) bool { return (m.name == "backup" || m.name == "backups") && !m.value.isNull() }
	isOfAnswer := func(m member) bool { return slices.Contains(besideBackups, m.name) }
	holder := slices.IndexFunc(members, isHolder)
	switch {
	case holder >= 0:
		file, err = f.takeApart(members[holder].value, false)
		err = within(members[holder].name, err)
		members = slices.DeleteFunc(slices.Delete(members, holder, holder+1), isOfAnswer)
	case slices.ContainsFunc(members, isOfAnswer):
		return file, errors.New("this answer was saved before the device had been read, and has no backup; fetch it again, without wait")
	case !isBody || slices.ContainsFunc(members, func(m member) bool { return m.name == "values" }):
		isOfRequest := func(m member) bool { return isBody && f.isOfRequest(m.name) }
		file.backups = make([]*pb.Backup, 1)
		file.backups[0], err = f.readBackup(slices.DeleteFunc(slices.Clone(members), isOfRequest))
		members = slices.DeleteFunc(members, func(m member) bool { return !isOfRequest(m) })
	}
	switch {
	case err != nil:
		return file, err
	case slices.ContainsFunc(members, isHolder):
		return file, errors.New("give either backup or backups, not both")
	case !isBody && len(members) > 0:
		return file, fmt.Errorf("%.100q does not belong beside this backup", members[0].name)
	}
	file.others = members
	return file, nil
}

// isOfRequest sorts the names of a bare backup that has the request's fields among its own.
// A mistyped one counts as the request's if it is near one of those, so that its refusal suggests that.
func (f *form) isOfRequest(name string) bool {
	return f.field(name) != nil || fieldOf(backupType, name) == nil && suggest.Nearest(name, f.fieldNames()) != ""
}

func (f *form) readBackup(members []member) (*pb.Backup, error) {
	backup := new(pb.Backup)
	return backup, newForm(backup.ProtoReflect(), f.now).readMembers(members)
}

func (f *form) readList(list rawJSON) (saved, error) {
	file := saved{isList: true}
	for i, item := range list.parts() {
		backup := new(pb.Backup)
		err := newForm(backup.ProtoReflect(), f.now).readObject(item)
		if err != nil {
			return file, fmt.Errorf("entry %d: %w", i+1, err)
		}
		file.backups = append(file.backups, backup)
	}
	if len(file.backups) == 0 {
		return file, errors.New("the list has no backup in it")
	}
	return file, nil
}

// choose takes the only backup of a list, or the one that fromVersion or fromBackupId names. Those fields have then done their work.
func (f *form) choose(backups []*pb.Backup) (*pb.Backup, error) {
	versionField, idField := f.field("fromVersion"), f.field("fromBackupId")
	version, id := uint32(f.message.Get(versionField).Uint()), f.message.Get(idField).String()
	f.message.Clear(versionField)
	f.message.Clear(idField)
	var versions, ids []string
	var chosen []*pb.Backup
	for _, backup := range backups {
		versions = append(versions, fmt.Sprint(backup.GetVersion()))
		if (version == 0 || backup.GetVersion() == version) && (id == "" || backup.GetBackupId() == id) {
			chosen = append(chosen, backup)
			ids = append(ids, backup.GetBackupId())
		}
	}
	switch {
	case len(chosen) == 1:
		return chosen[0], nil
	case id != "" && len(chosen) == 0:
		return nil, fmt.Errorf("the list has no such backup as %.100q", id)
	case version != 0 && len(chosen) > 1 && !slices.Contains(ids, ""):
		return nil, fmt.Errorf("the list has version %d more than once; name one of %.200s with fromBackupId", version, strings.Join(ids, ", "))
	}
	return nil, fmt.Errorf("the list has the versions %.200s; name one of them with fromVersion, as in ?fromVersion=%s", strings.Join(versions, ", "), versions[0])
}
