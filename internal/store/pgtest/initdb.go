package pgtest

import (
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/hartgate/hartgate/internal/lib/testkit"
)

// file is a file or a directory of a data directory.
type file struct {
	name     string
	isDir    bool
	contents []byte
}

// fresh is a data directory as initdb leaves it, each directory ahead of its files. It is far quicker to copy than to make.
var fresh struct {
	sync.Mutex
	files []file
}

// initialise fills the server's data directory. Only the first server of a process runs initdb.
func (s *Server) initialise() {
	s.tb.Helper()
	fresh.Lock()
	defer fresh.Unlock()
	if fresh.files == nil {
		s.run("initdb", "-D", s.dir, "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
		files, err := readAll(os.DirFS(s.dir))
		testkit.Must(s.tb, err)
		fresh.files = files
		return
	}
	for _, f := range fresh.files {
		path := filepath.Join(s.dir, f.name)
		if f.isDir {
			testkit.Must(s.tb, os.MkdirAll(path, 0o700))
		} else {
			testkit.Must(s.tb, os.WriteFile(path, f.contents, 0o600))
		}
	}
}

func readAll(dir fs.FS) (files []file, err error) {
	err = fs.WalkDir(dir, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		f := file{name: name, isDir: entry.IsDir()}
		if !f.isDir {
			f.contents, err = fs.ReadFile(dir, name)
		}
		files = append(files, f)
		return err
	})
	return files, err
}
