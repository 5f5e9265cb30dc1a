/*
 * What the model and spin.js tell each other. Settings come from the environment when the search starts, so that one
 * build serves every scenario and every fault.
 */

c_decl {
  static int settingOf(const char *name) { return getenv(name) ? atoi(getenv(name)) : 0; }
  static int reportIfChecked(const char *property) {
    if (getenv("only") && strcmp(getenv("only"), property)) return 0;
    printf("violated: %s\n", property);
    return 1;
  }
}

hidden byte isExcused;

#define load(setting) c_code { setting = settingOf(#setting); }

/* Reports, once, that the search has come to a kind of state. */
#define note(milestone, condition) \
  if \
  :: (condition) -> c_code { static int told; if (!told) printf("reached: %s\n", #milestone); told = 1; } \
  :: else \
  fi

#define require(property, condition) \
  if \
  :: !(condition) -> c_code { isExcused = !reportIfChecked(#property); }; assert(isExcused) \
  :: else \
  fi
