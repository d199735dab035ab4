#include "world/declared.h"

struct mdn_declared_roots mdn_declared_roots;
