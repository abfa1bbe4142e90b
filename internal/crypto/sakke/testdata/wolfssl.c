/* Runs one SAKKE or ECCSI operation in wolfSSL. Arguments and results are hex.
 *
 *   issue ID                         -> Z RSK KPAK SSK PVT
 *   encapsulate Z ID SSV             -> DATA
 *   decapsulate Z ID RSK DATA        -> SSV
 *   sign KPAK ID SSK PVT MESSAGE     -> SIGNATURE
 *   verify KPAK ID SIGNATURE MESSAGE -> 01 or 00
 *   time Z ID RSK DATA               -> the best of 8 decapsulations and of 8
 *                                       encapsulations, in decimal nanoseconds
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <wolfssl/options.h>
#include <wolfssl/wolfcrypt/eccsi.h>
#include <wolfssl/wolfcrypt/sakke.h>

#define SHA256 WC_HASH_TYPE_SHA256
#define POINT 257
#define SSV 16
#define CHECK(call) check(call, #call)

static struct { byte b[1024]; word32 n; } arg[5];
static SakkeKey sakke;
static EccsiKey eccsi;
static WC_RNG rng;
static mp_int ssk;
static ecc_point *rsk, *pvt;
static byte out[1024], ssv[SSV];
static word32 n;

static void check(int code, const char *call) {
	if (code != 0) {
		fprintf(stderr, "%s: %d\n", call, code);
		exit(1);
	}
}

static void print(const byte *b, word32 size) {
	while (size--) printf("%02x", *b++);
	printf("\n");
}

static void issue(void) {
	CHECK(wc_MakeSakkeKey(&sakke, &rng));
	n = POINT; CHECK(wc_ExportSakkePublicKey(&sakke, out, &n, 0)); print(out, n);
	CHECK(wc_MakeSakkeRsk(&sakke, arg[0].b, arg[0].n, rsk));
	n = POINT; CHECK(wc_EncodeSakkeRsk(&sakke, rsk, out, &n, 0)); print(out, n);
	CHECK(wc_MakeEccsiKey(&eccsi, &rng));
	n = 65; CHECK(wc_ExportEccsiPublicKey(&eccsi, out, &n, 0)); print(out, n);
	CHECK(wc_MakeEccsiPair(&eccsi, &rng, SHA256, arg[0].b, arg[0].n, &ssk, pvt));
	n = 32; CHECK(wc_EncodeEccsiSsk(&eccsi, &ssk, out, &n)); print(out, n);
	n = 65; CHECK(wc_EncodeEccsiPvt(&eccsi, pvt, out, &n, 0)); print(out, n);
}

static void encapsulate(void) {
	word16 size = POINT;
	CHECK(wc_SetSakkeIdentity(&sakke, arg[1].b, arg[1].n));
	CHECK(wc_MakeSakkeEncapsulatedSSV(&sakke, SHA256, ssv, SSV, out, &size));
	memcpy(out + POINT, ssv, SSV);
}

static void load_rsk(void) {
	int valid;
	CHECK(wc_DecodeSakkeRsk(&sakke, arg[2].b, arg[2].n, rsk));
	CHECK(wc_ValidateSakkeRsk(&sakke, arg[1].b, arg[1].n, rsk, &valid));
	CHECK(!valid);
	CHECK(wc_SetSakkeIdentity(&sakke, arg[1].b, arg[1].n));
	CHECK(wc_SetSakkeRsk(&sakke, rsk, NULL, 0));
}

static void decapsulate(void) {
	memcpy(ssv, arg[3].b + POINT, SSV);
	CHECK(wc_DeriveSakkeSSV(&sakke, SHA256, ssv, SSV, arg[3].b, POINT));
}

static void encapsulate_to_new_recipient(void) {
	arg[1].b[8]++;
	encapsulate();
}

static void best(void (*op)(void)) {
	long least = -1;
	for (int i = 0; i < 8; i++) {
		struct timespec a, b;
		clock_gettime(CLOCK_THREAD_CPUTIME_ID, &a);
		op();
		clock_gettime(CLOCK_THREAD_CPUTIME_ID, &b);
		long ns = (b.tv_sec - a.tv_sec) * 1000000000L + b.tv_nsec - a.tv_nsec;
		if (least < 0 || ns < least) least = ns;
	}
	printf("%ld\n", least);
}

static void hash_identity(void) {
	byte size = 32;
	CHECK(wc_HashEccsiId(&eccsi, SHA256, arg[1].b, arg[1].n, pvt, out, &size));
	CHECK(wc_SetEccsiHash(&eccsi, out, size));
}

static void sign(void) {
	int valid;
	CHECK(wc_DecodeEccsiSsk(&eccsi, arg[2].b, arg[2].n, &ssk));
	CHECK(wc_DecodeEccsiPvt(&eccsi, arg[3].b, arg[3].n, pvt));
	CHECK(wc_ValidateEccsiPair(&eccsi, SHA256, arg[1].b, arg[1].n, &ssk, pvt, &valid));
	CHECK(!valid);
	CHECK(wc_SetEccsiPair(&eccsi, &ssk, pvt));
	hash_identity();
	n = 129; CHECK(wc_SignEccsiHash(&eccsi, &rng, SHA256, arg[4].b, arg[4].n, out, &n)); print(out, n);
}

static void verify(void) {
	int verified;
	CHECK(wc_DecodeEccsiPvtFromSig(&eccsi, arg[2].b, arg[2].n, pvt));
	hash_identity();
	CHECK(wc_VerifyEccsiHash(&eccsi, SHA256, arg[3].b, arg[3].n, arg[2].b, arg[2].n, &verified));
	printf("%02x\n", verified);
}

int main(int argc, char **argv) {
	CHECK(argc < 3 || argc > 7);
	for (int i = 2; i < argc; i++) {
		CHECK(strlen(argv[i]) > 2 * sizeof arg[0].b);
		for (char *s = argv[i]; s[0] && s[1]; s += 2) sscanf(s, "%2hhx", &arg[i - 2].b[arg[i - 2].n++]);
	}
	CHECK(wolfCrypt_Init());
	CHECK(wc_InitRng(&rng));
	CHECK(wc_InitSakkeKey_ex(&sakke, 128, ECC_SAKKE_1, NULL, INVALID_DEVID));
	CHECK(wc_InitEccsiKey(&eccsi, NULL, INVALID_DEVID));
	CHECK(mp_init(&ssk));
	rsk = wc_ecc_new_point();
	pvt = wc_ecc_new_point();

	const char *op = argv[1];
	if (!strcmp(op, "issue")) {
		issue();
	} else if (!strcmp(op, "sign") || !strcmp(op, "verify")) {
		CHECK(wc_ImportEccsiPublicKey(&eccsi, arg[0].b, arg[0].n, 0));
		if (!strcmp(op, "sign")) sign(); else verify();
	} else {
		CHECK(wc_ImportSakkePublicKey(&sakke, arg[0].b, arg[0].n, 0));
		if (!strcmp(op, "encapsulate")) {
			memcpy(ssv, arg[2].b, SSV);
			encapsulate();
			print(out, POINT + SSV);
		} else if (!strcmp(op, "decapsulate")) {
			load_rsk();
			decapsulate();
			print(ssv, SSV);
		} else {
			load_rsk();
			best(decapsulate);
			best(encapsulate_to_new_recipient);
		}
	}
	return 0;
}
