package sakke

import (
	"encoding/hex"

	"github.com/mcpttgo/mcptt-go/internal/crypto/sakke/field"
)

// Parameter set 1 (RFC 6509 appendix A). The curve is y² = x³ - 3x over the
// field of p = 4q - 1 elements.
var (
	// orderBytes is q, the prime order of the base point.
	orderBytes = mustHex("" +
		"265eaec7c2958ff69971846636b4195e905b0338672d20986fa6b8d62cf8068b" +
		"bd02aac9f8bf03c6c8a1cc354c69672c39e46ce7fdf222864d5b49fd2999a9b4" +
		"389b1921cc9ad335144ab173595a07386dabfd2a0c614aa0a9f3cf14870f026a" +
		"a7e535abd5a5c7c7ff38fa08e2615f6c203177c42b1eb3a1d99b601ebfaa17fb")

	// basePoint is P.
	basePoint = affine{
		x: mustElement("" +
			"53fc09ee332c29ad0a7990053ed9b52a2b1a2fd60aec69c698b2f204b6ff7cbf" +
			"b5edb6c0f6ce2308ab10db9030b09e1043d5f22cdb9dfa55718bd9e7406ce890" +
			"9760af765dd5bccb337c86548b72f2e1a702c3397a60de74a7c1514dba66910d" +
			"d5cfb4cc80728d87ee9163a5b63f73ec80ec46c4967e0979880dc8abeae63895"),
		y: mustElement("" +
			"0a8249063f6009f1f9f1f0533634a135d3e82016029906963d778d821e141178" +
			"f5ea69f4654ec2b9e7f7f5e5f0de55f66b598ccf9a140b2e416cff0ca9e032b9" +
			"70dae117ad547c6ccad696b5b7652fe0ac6f1e80164aa989492d979fc5a4d5f2" +
			"13515ad7e9cb99a980bdad5ad5bb4636adb9b5706a67dcde75573fd71bef16d7"),
	}

	// pairingBase is g = <P, P>.
	pairingBase = mustElement("" +
		"66fc2a432b6ea392148f15867d623068c6a87bd1fb94c41e27fabe658e015a87" +
		"371e94744c96feda449ae9563f8bc446cbfda85d5d00ef577072da8f541721be" +
		"ee0faed1828eab90b99dfb0138c7843355df0460b4a9fd74b4f1a32bcafa1ffa" +
		"d682c033a7942bcce3720f20b9b7b0403c8cae87b7a0042acde0fab36461ea46")
)

// Constants of the map to the Edwards curve.
var (
	// rootS is the square root of -3 that is itself a square.
	rootS = mustElement("" +
		"6ec2065e3b96c6c3fa90e5a4a5b625f1cec40e7f736f516e33e23042d0b9f81d" +
		"ac1140b6ebe07da54dbb23de919eb5d4b9d589b0b2a0120a6f530c25466a22a8" +
		"d62e1d53e4958b3e07c2581f698b6f23435f3b69a1602e31991c277dd463a215" +
		"3c83f9b4d34a34f5c394033673619d3f4d5228f190710176ab0564f63cb03931")

	// rootK is a square root of 6·rootS.
	rootK = mustElement("" +
		"8c108284ecad95f76be5c8a8d8b08222084c5204e71657482725cdd6493e0d32" +
		"1e4d1f71e8b2fddf1cac9e277889223f9f22978747207482841ebf6ec1d414d0" +
		"bcb94d96eba2340a5682e44b4dcb21ab01ce27abe021a307c5ce73216dedbc1f" +
		"3d215d7cbeca210b9d2b1f271b165814504ef5d05d4902766e939464d3013e46")
)

func mustHex(s string) *[field.Size]byte {
	b, err := hex.DecodeString(s)
	if err != nil {
		panic("sakke: bad constant: " + err.Error())
	}
	return (*[field.Size]byte)(b)
}

func mustElement(s string) (e field.Element) {
	if !e.SetBytes(mustHex(s)) {
		panic("sakke: constant out of range")
	}
	return e
}
