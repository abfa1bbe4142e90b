package configfile

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

func (l *loader) sim(f SIM, cfg *mcptt.SIPConfig) {
	if f.IMSI != "" {
		if f.MNCDigits != 2 && f.MNCDigits != 3 {
			l.fail("sim.mnc_digits", "must be 2 or 3, to go with sim.imsi")
			return
		}
		id, err := ims.FromIMSI(f.IMSI, f.MNCDigits)
		l.check("sim.imsi", err)
		cfg.Identity, cfg.Username, cfg.Domain = cmp.Or(cfg.Identity, id.Public), cmp.Or(cfg.Username, id.Private), cmp.Or(cfg.Domain, id.Domain)
	}
	if f.IPsec {
		cfg.IPsec = ims.Kernel()
	}

	var card ims.SoftSIMConfig
	path := l.resolve(f.SQNFile)
	if l.required("sim.sqn_file", f.SQNFile) != "" {
		text, err := readText(path)
		if err == nil {
			if card.SQN, err = strconv.ParseUint(strings.TrimSpace(string(text)), 10, 48); err != nil {
				err = fmt.Errorf("%s does not hold a sequence number", path)
			}
		}
		if !errors.Is(err, fs.ErrNotExist) {
			l.check("sim.sqn_file", err)
		}
	}

	l.secret("sim.k_env", l.required("sim.k_env", f.KEnv), "The SIM's key K", func(value string) error { return parseSIMKey(&card.K, value) })
	if (f.OPEnv == "") == (f.OPcEnv == "") {
		l.fail("sim.opc_env", "give either this or sim.op_env")
	}
	finish := func(key *ims.Secret) func(string) error {
		return func(value string) error {
			if err := parseSIMKey(key, value); err != nil {
				return err
			}
			sim, err := ims.NewSoftSIM(card)
			cfg.SIM = sim
			if l.role == owner {
				cfg.SIM = savedSIM{sim, path}
			}
			return err
		}
	}
	l.secret("sim.op_env", f.OPEnv, "The SIM's OP", finish(&card.OP))
	l.secret("sim.opc_env", f.OPcEnv, "The SIM's OPc", finish(&card.OPc))
}

func parseSIMKey(key *ims.Secret, value string) (err error) {
	if *key, err = hex.DecodeString(strings.TrimSpace(value)); err != nil || len(*key) != 16 {
		return errors.New("the key must be 32 hexadecimal digits")
	}
	return nil
}

// savedSIM writes down its sequence number before it answers, so that no later run accepts the same challenge.
type savedSIM struct {
	*ims.SoftSIM
	path string
}

func (s savedSIM) Authenticate(ctx context.Context, c ims.Challenge) (ims.Answer, error) {
	answer, err := s.SoftSIM.Authenticate(ctx, c)
	if err == nil {
		err = Replace(s.path, fmt.Appendln(nil, s.SQN()))
	}
	if err != nil {
		return ims.Answer{}, err
	}
	return answer, nil
}
