package main

import (
	"fmt"

	"github.com/hartgate/hartgate/internal/config"
	"github.com/hartgate/hartgate/internal/devices/profile"
)

type checkCommand struct {
	Config string `placeholder:"FILE" help:"Configuration file. The profiles that it names are checked too."`
	profileFlags
}

func (k checkCommand) Run(c console) error {
	if k.Config+k.Profiles == "" {
		return fmt.Errorf("give --config FILE or --profiles DIR; %w", errUsage)
	}
	if k.Profiles != "" {
		if _, err := profile.Load(k.Profiles); err != nil {
			return err
		}
		c.printf("The profiles in %s are valid.\n", k.Profiles)
	}
	if k.Config == "" {
		return nil
	}
	cfg, err := config.Load(k.Config)
	if err != nil {
		return err
	}
	c.printf("%s is valid.\n", k.Config)
	for _, l := range cfg.Loops {
		c.printf("  %s: %s master on %s, addresses %s\n", l.Name, l.Link.Master, l.Endpoint, config.FormatAddresses(l.Addresses))
	}
	return nil
}
