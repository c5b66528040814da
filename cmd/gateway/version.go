package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"
	"strings"
)

// version is set by the linker in release builds.
var version string

type versionCommand struct{}

func (versionCommand) Run(c console) error {
	_, err := fmt.Fprintf(c.out, "hartgate %s (%s, %s/%s)\n", programVersion(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
	if programVersion() == unknownVersion {
		c.notef("This build does not know its commit. Build it in a Git checkout with -buildvcs=true.\n")
	}
	return err
}

const unknownVersion = "development"

func programVersion() string {
	info, ok := debug.ReadBuildInfo()
	if version != "" || !ok {
		return cmp.Or(version, unknownVersion)
	}
	return versionOf(info)
}

// versionOf names a build by what Go has recorded in it: the module's version, and the commit.
func versionOf(info *debug.BuildInfo) string {
	const shortHash = 12
	settings := map[string]string{}
	for _, s := range info.Settings {
		settings[s.Key] = s.Value
	}
	name := info.Main.Version
	if name == "" || name == "(devel)" {
		name = unknownVersion
	}
	commit := settings["vcs.revision"]
	commit = commit[:min(len(commit), shortHash)]
	if strings.Contains(name, commit) {
		return name // the commit is part of a pseudo-version, or not known
	}
	name = strings.TrimSuffix(name, "+dirty") + "+" + commit
	if settings["vcs.modified"] == "true" {
		name += "+dirty"
	}
	return name
}
