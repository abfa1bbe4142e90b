package configfile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

func (l *loader) sim(f SIM, cfg *mcptt.SIPConfig) {
	if f.IMSI == "" && f.MNCDigits != 0 {
		l.warn("sim.mnc_digits", "is not used without sim.imsi")
	}
	if f.IMSI != "" {
		if f.MNCDigits != 2 && f.MNCDigits != 3 {
			l.fail("sim.mnc_digits", "must be 2 or 3, to go with sim.imsi; found %d", f.MNCDigits)
			return
		}
		id, err := ims.FromIMSI(keyword(f.IMSI), f.MNCDigits)
		if err != nil {
			l.reject("sim.imsi", f.IMSI, "must be at most 15 digits: a country code, a network code and a subscriber number")
		}
		cfg.Identity, cfg.Username, cfg.Domain = cmp.Or(cfg.Identity, id.Public), cmp.Or(cfg.Username, id.Private), cmp.Or(cfg.Domain, id.Domain)
	}
	if f.IPsec {
		cfg.IPsec = ims.Kernel()
	}

	var card ims.SoftSIMConfig
	var path string
	if trim(l.required("sim.sqn_file", f.SQNFile)) != "" {
		path = l.resolve("sim.sqn_file", f.SQNFile)
	}
	if path != "" {
		var err error
		card.SQN, err = readSQN(path)
		l.check("sim.sqn_file", err)
		if !isFolder(filepath.Dir(path)) {
			l.warn("sim.sqn_file", "its folder does not exist yet, so the SIM counts as new; found %s", shown(f.SQNFile))
		}
	}

	l.secret("sim.k_env", l.required("sim.k_env", f.KEnv), "The SIM's key K", func(value string) error { return parseSIMKey(&card.K, value) })
	if (trim(f.OPEnv) == "") == (trim(f.OPcEnv) == "") {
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

func parseSIMKey(key *ims.Secret, value string) error {
	parsed, err := parseHexKey(value, 16)
	if err != nil {
		return fmt.Errorf("the key %w", err)
	}
	*key = parsed
	return nil
}

// numberLike is what may be shown of a file that was named by mistake, and may hold a secret.
var numberLike = regexp.MustCompile(`^(0x[0-9a-fA-F]{1,16}|[-+\d.,\s]{0,24})$`)

// readSQN returns the last sequence number, which is 0 until the file has been written.
func readSQN(path string) (uint64, error) {
	text, err := readText(path)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	written := strings.TrimSpace(trim(string(text)))
	digits, base := written, 10
	if rest, isHex := strings.CutPrefix(written, "0x"); isHex {
		digits, base = rest, 16
	}
	sqn, err := strconv.ParseUint(digits, base, 48)
	if err == nil {
		return sqn, nil
	}
	found := "other text"
	if numberLike.MatchString(written) {
		found = strconv.Quote(written)
	}
	return 0, fmt.Errorf("%s does not hold a sequence number, which is one whole number below 2^48, and 0 for a new SIM; found %s", path, found)
}

// savedSIM writes down its sequence number before it answers, so that no later run accepts the same challenge.
type savedSIM struct {
	*ims.SoftSIM
	path string
}

func (s savedSIM) Authenticate(ctx context.Context, c ims.Challenge) (ims.Answer, error) {
	answer, err := s.SoftSIM.Authenticate(ctx, c)
	if err == nil {
		err = os.MkdirAll(filepath.Dir(s.path), 0o700)
	}
	if err == nil {
		err = Replace(s.path, fmt.Appendln(nil, s.SQN()))
	}
	if err != nil {
		return ims.Answer{}, err
	}
	return answer, nil
}
