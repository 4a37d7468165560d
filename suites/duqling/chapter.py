from gnet.report import Chapter

CHAPTER = Chapter()
