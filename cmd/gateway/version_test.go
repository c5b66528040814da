package main

import (
	"runtime/debug"
	"testing"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestTheVersionNamesTheCommit(t *testing.T) {
	const commit = "0123456789abcdef0123456789abcdef01234567"
	for _, c := range []struct{ build, module, revision, modified, want string }{
		{"a checkout", "v0.0.0-20260102030405-0123456789ab", commit, "false", "v0.0.0-20260102030405-0123456789ab"},
		{"a tag", "v1.2.0", commit, "false", "v1.2.0+0123456789ab"},
		{"a tag with changes", "v1.2.0+dirty", commit, "true", "v1.2.0+0123456789ab+dirty"},
		{"a checkout without a module version", "(devel)", commit, "false", "development+0123456789ab"},
		{"a downloaded module", "v1.2.0", "", "", "v1.2.0"},
		{"no version control", "(devel)", "", "", "development"},
	} {
		info := debug.BuildInfo{
			Main:     debug.Module{Version: c.module},
			Settings: []debug.BuildSetting{{Key: "vcs.revision", Value: c.revision}, {Key: "vcs.modified", Value: c.modified}},
		}
		Equal(t, c.build, versionOf(&info), c.want)
	}
}
