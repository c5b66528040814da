package config

import (
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/hartgate/hartgate/internal/store/postgres"
	"github.com/hartgate/hartgate/internal/yamlfile"
)

// Postgres says where history is archived, and how much of it.
type Postgres struct {
	URL       Secret        // empty for no database
	Retention time.Duration // zero is for ever
	Deadbands []postgres.Deadband
}

const (
	day     = 24 * time.Hour
	century = 36500 * day
)

func (r *reader) readPostgres(n yamlfile.Node) {
	n.Read(yamlfile.Fields{
		"url": func(n yamlfile.Node) {
			r.Postgres.URL = r.secret(n)
			if r.Postgres.URL != "" {
				_, err := postgres.ParseURL(string(r.Postgres.URL))
				n.Check(err)
			}
		},
		"retention": func(n yamlfile.Node) { r.Postgres.Retention = n.Duration(day, century) },
		"deadbands": func(list yamlfile.Node) {
			for _, n := range list.Items() {
				r.Postgres.Deadbands = append(r.Postgres.Deadbands, r.readDeadband(n))
			}
		},
	})
}

func (r *reader) readDeadband(n yamlfile.Node) postgres.Deadband {
	d := postgres.Deadband{Heartbeat: 10 * time.Minute}
	n.Need("variable", "band")
	n.Read(yamlfile.Fields{
		"variable":  func(n yamlfile.Node) { d.Variable = r.readVariableName(n) },
		"device":    func(n yamlfile.Node) { d.Device = n.Text() },
		"loop":      func(n yamlfile.Node) { d.Loop = r.readLoopName(n) },
		"heartbeat": func(n yamlfile.Node) { d.Heartbeat = n.Duration(time.Second, day) },
		"band": func(n yamlfile.Node) {
			d.Band = n.Float()
			if d.Band < 0 {
				n.Errorf("it cannot be negative")
			}
		},
	})
	return d
}

func (r *reader) readJournal(n yamlfile.Node) {
	n.Read(yamlfile.Fields{
		"max_age":  func(n yamlfile.Node) { r.Journal.MaxAge = n.Duration(time.Minute, century) },
		"max_size": func(n yamlfile.Node) { r.Journal.MaxBytes = readSize(n) },
	})
}

var sizeSyntax = regexp.MustCompile(`^(\d{1,6}(?:\.\d+)?)\s*([mgt])(i?)b?$`)

func readSize(n yamlfile.Node) int64 {
	parts := sizeSyntax.FindStringSubmatch(strings.ToLower(n.Text()))
	if parts == nil {
		n.Errorf("%q is not a size such as 500MB or 2GiB", n.Text())
		return 0
	}
	size, _ := strconv.ParseFloat(parts[1], 64) // the pattern has checked it
	for range strings.Index("kmgt", parts[2]) + 1 {
		size *= map[string]float64{"": 1000, "i": 1024}[parts[3]]
	}
	if size < 1e6 {
		n.Errorf("%s is less than the minimum of 1MB", n.Text())
	}
	return int64(size)
}
